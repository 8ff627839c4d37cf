"""Events that no cycle has seen yet, in the status and in the demo."""

from dataclasses import replace
from unittest.mock import Mock

from connectors.messages import Event
from twin.service.daemon.api.status import _unforecast_events
from twin.workflows import live_demo


def test_an_event_that_was_called_off_waits_for_the_next_cycle_as_ended(tolled):
    latest = tolled.cycles[0]
    kept, gone = (Event(link_id=link, start=latest.cycle.cycle, capacity_factor=0) for link in ("bridge", "bypass"))
    parts = Mock(site=tolled.site, store=Mock(events=lambda: [kept]))
    waiting = _unforecast_events(parts, replace(latest, cycle=latest.cycle.model_copy(update={"events": [kept, gone]})))
    assert [(each.link_id, each.end) for each in waiting] == [("bypass", gone.start)]


def test_the_demos_first_plan_stops_waiting_once_an_incident_is_reported(monkeypatch):
    monkeypatch.setattr(live_demo, "open_plans", lambda _: ["undecided"])
    parts = Mock()
    parts.store.events.side_effect = [[], [], ["an incident"]]
    live_demo._Player(parts, Mock(), Mock(), Mock(), Mock(wait=lambda _: False), speed=1.0)._wait_for_decision(60)
    assert parts.store.events.call_count == 3
