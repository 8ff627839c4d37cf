"""Two instances in active mode on a live feed, with an operator who acts just before each fault.

The clock of both is set forward five minutes a round, at a restart, so that an hour passes in minutes. What should be
in force is worked out here, from the plans topic and from what the operator sent.
"""

import random
import time
from collections import Counter
from datetime import datetime, timedelta
from itertools import cycle
from pathlib import Path

from tests.support.broker import Broker
from tests.support.daemon import Daemon, supervised
from tests.support.sites import FILES, SHARES, TARGET, until_now, write_site

ROUNDS = 20
FAULTS = ("takeovers", "site_edits", "decision_topics_remade", "clock_jumps", "restarts")
ACTS = ("withdrawals", "stops", "resumes", "withdrawals")  # four against five, so that each meets every fault
_FIRST = 6  # intervals before the first cycle
_Span = tuple[str, str, float, float]  # plan, link, start and end


def _seconds(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


class _Centre:
    def __init__(self, broker: Broker, folder: Path) -> None:
        self.broker, self.site, self.dice = broker, write_site(folder / "site", []), random.Random(0)
        settings = TARGET | supervised(folder) | {"control.mode": "active", "feed.silence_s": 900}
        self.active = Daemon(broker, self.site, folder / "a", settings)
        prefix = {"kafka.topic_prefix": self.active.settings["kafka.topic_prefix"]}
        self.other = Daemon(broker, self.site, folder / "b", settings | prefix)
        # It ends an hour ago, since a broker refuses a message from too far in the future.
        self.rows, last = until_now(_FIRST + ROUNDS, late=12)
        self.start, self.intervals, self.ahead = last - timedelta(minutes=5 * (_FIRST + ROUNDS)), _FIRST - 1, 0.0
        self.sent: list[str] = []  # the decisions' notes
        self.ended: set[str] = set()  # the plans that the operator has ended
        self.is_stopped = False

    def next_cycle(self) -> None:
        self.intervals += 1
        end = self.start + timedelta(minutes=5 * self.intervals)
        self.active.kill()
        self.ahead = end.timestamp() + 5 - time.time()
        for each in (self.active, self.other):
            each.set_clock_ahead(self.ahead)
        first = 0 if self.intervals == _FIRST else self.intervals - 1
        self.active.send(self.rows[len(SHARES) * first : len(SHARES) * self.intervals])
        self.active.start().wait_for_cycle(end.isoformat()[:19])

    def act(self, kind: str) -> None:
        """By HTTP or by Kafka. It doesn't wait for the verdict, so the fault may come first."""
        proposed = [each["id"] for each in self.active.read("plans") if each["status"] == "proposed"]
        decision = {"note": f"act {len(self.sent)}"}
        if kind == "withdrawals":
            decision |= {"decision": "withdrawn", "plan_id": proposed[-1]}
            self.ended.add(proposed[-1])
        else:
            self.is_stopped = kind == "stops"
            decision["decision"] = "stopped" if self.is_stopped else "resumed"
            self.ended |= set(proposed) if self.is_stopped else set()
        self.sent.append(decision["note"])
        if self.dice.random() < 0.5:
            self.active.send([decision], "decisions", partition=0)
        else:
            self.active.post("decisions", decision)

    def prepare(self, fault: str) -> None:
        """What comes before the operator acts. A message that is deleted unread is lost to anyone."""
        if fault == "takeovers":
            self.other.start().wait_until(lambda: self.other.get("/readyz") == (503, "standby\n"))
        elif fault == "decision_topics_remade":
            self.broker.delete(self.active.topic("decisions"))
            self.broker.create(self.active.topic("decisions"))

    def suffer(self, fault: str) -> None:
        time.sleep(self.dice.uniform(0, 0.2))
        if fault == "clock_jumps":
            self.active.set_clock_ahead(self.ahead + self.dice.choice([3000, -3000]))
            time.sleep(10)
            self.active.set_clock_ahead(self.ahead)
        elif fault == "takeovers":
            self.active.kill()
            self.active, self.other = self.other, self.active
        elif fault != "decision_topics_remade":
            self.active.kill()
            if fault == "site_edits":
                header, *rows = FILES["detector.csv"].splitlines()
                (self.site / "detector.csv").write_text("\n".join([header, *self.dice.sample(rows, len(rows))]))
            self.active.start()
        self.active.wait_until_ready()

    def due(self, now: float) -> set[_Span]:
        """Each proposed plan runs until the next one starts, unless the operator ended it."""
        plans = [each for each in self.active.read("plans") if each["status"] == "proposed"]
        ends = [*(_seconds(each["valid_from"]) for each in plans[1:]), float("inf")]
        spans = (
            (plan["id"], each["link_id"], _seconds(each["start"]), min(_seconds(each["end"]), end))
            for plan, end in zip(plans, ends, strict=True)
            for each in plan["actions"]
        )
        return {span for span in spans if span[0] not in self.ended and span[3] > max(span[2], now)}

    def decisions_lost(self) -> int:
        return len(set(self.sent) - {each["note"] for each in self.active.read("audit")})

    def actions_wrong(self) -> int:
        """Those that the topic or the API lacks, or has and should not; and a stop or a resume that didn't hold."""
        wrong = 0
        for record in (self.active.read("actions")[-1], self.active.ask("actions")):
            has = {(a["plan_id"], a["link_id"], _seconds(a["start"]), _seconds(a["end"])) for a in record["actions"]}
            wrong += len(has ^ self.due(_seconds(record["time"]))) + (record["is_stopped"] != self.is_stopped)
        return wrong

    def settle(self) -> None:
        deadline = time.monotonic() + 10
        while (self.decisions_lost() or self.actions_wrong()) and time.monotonic() < deadline:
            time.sleep(0.3)


def operated(broker: Broker, folder: Path) -> dict[str, float]:
    folder.mkdir()
    centre, done = _Centre(broker, folder), Counter[str]()
    with centre.active, centre.other:
        for _, fault, act in zip(range(ROUNDS), cycle(FAULTS), cycle(ACTS), strict=False):
            centre.next_cycle()
            done["actions_checked"] += len(centre.due(time.time() + centre.ahead))
            done["actions_forgotten"] += centre.actions_wrong()
            centre.prepare(fault)
            centre.act(act)
            centre.suffer(fault)
            centre.settle()
            done.update([fault, act])
            done["actions_forgotten"] += centre.actions_wrong()
        ((kept,),) = centre.active.stored("SELECT count(*) FROM readings")
        warm_ups = sum(each["warmed_up"] for each in centre.active.read("cycles")) - 1
        lost = {"readings_lost": len(SHARES) * centre.intervals - kept, "decisions_lost": centre.decisions_lost()}
    return {**done, **lost, "needless_warm_ups": warm_ups}
