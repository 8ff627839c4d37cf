"""The record of what is in force, on Apache Kafka: through kills, takeovers, outages and remade topics."""

import subprocess

import twin
from connectors.users import add_user
from tests.support.daemon import Daemon, json_lines, supervised
from tests.support.needs import free_port
from tests.support.sites import TARGET, readings, write_site

ACTIVE = TARGET | {"control.mode": "active"}
ROWS = readings(12)
FIRST, SECOND = (f"fork/2025-06-03T04:{minute}:00Z" for minute in (30, 35))


def run_to(daemon, minute):
    daemon.send(ROWS[: 4 * minute // 5])
    daemon.wait_for_cycle(f"T06:{minute}")


def published(daemon):
    """The record, once the API and the topic agree on it."""
    return daemon.wait_until(lambda: (record := daemon.ask("actions")) == daemon.read("actions")[-1] and record)


def plans_in(record):
    return {each["plan_id"] for each in record["actions"]}


def test_a_standby_goes_on_exactly_as_the_first_instance_would_and_a_stop_outlasts_both(broker, tmp_path):
    site, token = write_site(tmp_path / "site", []), add_user(tmp_path / "users.csv", "Ana", "operator")
    settings = ACTIVE | {"http.users_file": tmp_path / "users.csv"}
    with Daemon(broker, site, tmp_path / "first", settings).start() as first:
        settings["kafka.topic_prefix"] = first.settings["kafka.topic_prefix"]
        first.wait_until_ready()
        with Daemon(broker, site, tmp_path / "second", settings).start() as second:
            run_to(first, 35)
            before = published(first)
            assert FIRST in plans_in(before)
            assert first.metric("twin_action_value", 'link="north"') == before["actions"][0]["amount"] > 0
            second.wait_until(lambda: second.get("/readyz")[0] and second.ask("actions") == before)
            first.kill()
            second.wait_until_ready()
            assert published(second) == before

            run_to(second, 40)
            withdrawn = before["actions"][-1]["plan_id"]
            answer = second.post("decisions", {"plan_id": withdrawn, "decision": "withdrawn", "by": "Bo"}, token)[1]
            assert answer["verdict"].items() >= {"result": "accepted", "by": "Ana", "verified": True}.items()
            assert withdrawn not in plans_in(published(second))
            second.post("stop", None, token)
            second.post("resume", None, token)
            run_to(second, 45)
            assert published(second)["actions"]
            assert second.post("stop", None, token)[1]["verdict"]["result"] == "accepted"
            assert published(second).items() >= {"actions": [], "is_stopped": True}.items()

        run_to(first.start(), 50)
        assert (published(first)["actions"], first.metric("twin_actions_stopped")) == ([], 1)
        assert first.ask("plans/latest")["reason"] == "an operator has stopped all actions"
        first.post("resume", {"note": "the signs are mended"}, token)
        run_to(first, 55)
        assert plans_in(published(first)) == {"fork/2025-06-03T04:55:00Z"}
        assert [each["warmed_up"] for each in first.read("cycles")] == [True] + [False] * 5

        copy = write_site(tmp_path / "copy", [])
        subprocess.run(first.command("record", "--out", copy), check=True, capture_output=True)
        twin.replay(twin.open_site(copy, ACTIVE), tmp_path / "replayed")
        assert json_lines(tmp_path / "replayed/plans.jsonl") == first.read("plans")

        first.stop()
        first.settings["control.enabled"] = "false"
        assert published(first.start().wait_until_ready())["actions"] == []
        assert first.ask("decisions")[0].items() >= {"decision": "withdrawn", "by": "the settings"}.items()


def test_a_decisions_topic_that_is_made_again_loses_no_decision(broker, tmp_path):
    with Daemon(broker, write_site(tmp_path / "site", []), tmp_path, TARGET | supervised(tmp_path)).start() as daemon:
        run_to(daemon, 35)
        daemon.send([{"plan_id": SECOND, "decision": "approved", "by": "desk 1"}], "decisions", partition=0)
        daemon.wait_until(lambda: daemon.ask("decisions"))
        assert {(each["plan_id"], each["approved_by"]) for each in published(daemon)["actions"]} == {(SECOND, "desk 1")}
        broker.delete(daemon.topic("decisions"))
        broker.create(daemon.topic("decisions"))
        later = [{"plan_id": FIRST, "decision": "rejected"}, {"plan_id": SECOND, "decision": "withdrawn"}]
        daemon.send(later, "decisions", partition=0)
        daemon.wait_until(lambda: len(daemon.read("audit")) == 3)
        assert [(each["decision"], each["result"], each["verified"]) for each in daemon.ask("decisions")] == [
            ("withdrawn", "accepted", False),
            ("rejected", "late", False),
            ("approved", "accepted", False),
        ]
        assert published(daemon)["actions"] == []


def test_a_stop_holds_while_kafka_is_out_of_reach_and_is_published_afterwards(broker, tmp_path):
    settings = supervised(tmp_path) | {"control.enabled": "false"}
    with Daemon(broker, write_site(tmp_path / "site", []), tmp_path, settings) as daemon:
        daemon.settings["kafka.bootstrap_servers"] = f"127.0.0.1:{free_port()}"
        daemon.start().wait_until(lambda: daemon.get("/healthz")[0])
        assert daemon.post("stop", {"by": "desk 2"})[0] == 202
        assert daemon.ask("actions")["is_stopped"]
        assert "a stop has yet to reach Kafka, so only this server shows it" in daemon.ask("status")["problems"]
        daemon.kill()
        daemon.settings["kafka.bootstrap_servers"] = broker.address
        daemon.start().wait_until_ready()
        assert published(daemon)["last_stop_or_resume"]["by"] == "desk 2"
        assert [each["result"] for each in daemon.read("audit")] == ["accepted"]
