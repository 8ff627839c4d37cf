"""The routes that read."""

from http import HTTPStatus
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response

from connectors.messages import InForce, Nowcast, Plan, Record, Verdict
from twin.service.daemon.api.board import Board
from twin.service.daemon.api.parts import Parts
from twin.service.daemon.api.refusals import RefusalError, refusals
from twin.service.daemon.api.status import Status, status_of


class Network(Record):
    """A GeoJSON FeatureCollection."""

    type: Literal["FeatureCollection"]
    features: list[dict[str, Any]]
    is_on_earth: bool
    """If false, the site's place is unknown, and the network is drawn beside longitude and latitude 0."""


def reading_routes(parts: Parts, board: Board) -> APIRouter:
    causes = {400: "The host is not allowed", 401: "Off loopback, a login is needed", 422: "A parameter is wrong"}
    routes = APIRouter(responses=refusals(causes | {429: "Too many requests are under way"}))

    @routes.get("/status")
    def status(request: Request) -> Status:
        """The feed's age, the last cycle, and whatever is wrong."""
        return status_of(parts, board.latest(), request.user)

    @routes.get("/actions")
    def actions() -> InForce:
        """All that is in force or approved to come: the last message of the actions topic."""
        return parts.supervisor.record

    @routes.get("/nowcasts", response_model=list[Nowcast])
    def nowcasts(kind: Literal["detector", "link", "route", ""] = "", id: str = "") -> Response:
        """The latest cycle's nowcast messages. Both filters are optional."""
        return Response(board.nowcasts(kind or None, id or None), media_type="application/json")

    @routes.get("/plans/latest", responses=refusals({404: "No cycle has run yet"}))
    def latest_plan() -> Plan:
        """The latest cycle's plan message."""
        if (latest := board.latest()) is None:
            raise RefusalError(HTTPStatus.NOT_FOUND, "no cycle has run yet")
        return latest.plan

    @routes.get("/network", response_model=Network)
    def network() -> Response:
        """Each link as a GeoJSON LineString."""
        return Response(board.network, media_type="application/json")

    @routes.get("/decisions")
    def audit_trail(plan_id: str = "", limit: Annotated[int, Query(ge=1, le=1000)] = 100) -> list[Verdict]:
        """Who decided what and when, and what came of it; the newest first."""
        return parts.store.ledger.latest(limit, plan_id or None)

    return routes
