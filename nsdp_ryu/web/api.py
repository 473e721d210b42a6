"""The routes, and their answers."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from http import HTTPStatus
from typing import NamedTuple, TypeVar
from urllib.parse import parse_qsl

from nsdp_ryu.control import events
from nsdp_ryu.control.view import View
from nsdp_ryu.runtime.runner import Runner
from nsdp_ryu.web import documents, metrics, trace
from nsdp_ryu.web.access import RequestError
from nsdp_ryu.web.export import running_scenario
from nsdp_ryu.web.history import History
from nsdp_ryu.web.jobs import Job, advance, encode
from nsdp_ryu.web.openapi import description
from nsdp_ryu.web.page import render_page
from solver.errors import InputError
from solver.scenario.wording import quote, suggest

T = TypeVar("T")
Query = Mapping[str, str]


class Response(NamedTuple):
    chunks: Sequence[bytes]
    status: HTTPStatus = HTTPStatus.OK
    content_type: str = "application/json"


class _Route(NamedTuple):
    method: str
    answer: Callable[[Query], Response]
    parameters: Sequence[str] | None = ()  # None: any, and all are ignored


def json_response(document: object, status: HTTPStatus = HTTPStatus.OK) -> Response:
    return Response([json.dumps(document).encode() + b"\n"], status)


class Api:
    """Its generators run on the control loop's thread, and everything else on the request's."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._history = History()
        page = Response([render_page().encode()], content_type="text/html; charset=utf-8")
        self._routes = {
            "/": _Route("GET", lambda _: page, None),
            "/metrics": _Route("GET", self._metrics, None),
            "/api/v1/status": self._reading(self._status),
            "/api/v1/topology": self._reading(self._topology),
            "/api/v1/demands": self._reading(self._demands, "from", "to", "service", "search", "limit"),
            "/api/v1/plan": _Route("GET", self._plan),
            "/api/v1/placement": self._reading(self._placement),
            "/api/v1/events": self._reading(self._events, "after"),
            "/api/v1/trace": self._reading(self._trace, *trace.PARAMETERS),
            "/api/v1/history": self._reading(self._samples),
            "/api/v1/scenario": self._reading(self._scenario),
            "/api/v1/openapi.json": _Route("GET", lambda _: json_response(description())),
            "/api/v1/replan": _Route("POST", self._replan),
            "/api/v1/reload": _Route("POST", self._reload),
        }

    def answer(self, method: str, target: str) -> Response:
        """Answer a request for a path with its query, or raise ``RequestError``."""
        path, _, query_text = target.partition("?")
        route = self._routes.get(path)
        if route is None:
            raise RequestError(HTTPStatus.NOT_FOUND, f"no route {quote(path)}{suggest(path, self._routes)}")
        allowed = ("GET", "HEAD") if route.method == "GET" else (route.method,)
        if method not in allowed:
            headers = {"Allow": ", ".join(allowed)}
            raise RequestError(HTTPStatus.METHOD_NOT_ALLOWED, f"{path} takes {route.method}", headers)
        try:
            return route.answer({} if route.parameters is None else _parse(query_text, route.parameters))
        except InputError as error:
            raise RequestError(HTTPStatus.BAD_REQUEST, str(error)) from None

    def take_sample(self) -> None:
        """Add the present to the history."""
        self._runner.call(lambda loop: self._history.take_sample(View(loop)))

    def _view(self) -> View:
        return View(self._runner.loop)

    def _reading(self, job: Callable[[Query], Job[list[bytes]]], *parameters: str) -> _Route:
        return _Route("GET", lambda query: Response(self._finish(job(query))), parameters)

    def _finish(self, job: Job[T]) -> T:
        while True:
            if result := self._runner.call(lambda _: advance(job)):
                return result[0]

    def _status(self, _: Query) -> Job[list[bytes]]:
        return (yield from encode((yield from documents.status(self._view()))))

    def _topology(self, _: Query) -> Job[list[bytes]]:
        return (yield from encode((yield from documents.topology(self._view()))))

    def _demands(self, query: Query) -> Job[list[bytes]]:
        return (yield from encode((yield from documents.demands(self._view(), query))))

    def _placement(self, _: Query) -> Job[list[bytes]]:
        return (yield from encode((yield from documents.placement(self._view()))))

    def _events(self, query: Query) -> Job[list[bytes]]:
        return (yield from encode(documents.events(self._view(), query)))

    def _trace(self, query: Query) -> Job[list[bytes]]:
        return (yield from encode(trace.trace(self._view(), query)))

    def _samples(self, _: Query) -> Job[list[bytes]]:
        return (yield from encode(sample._asdict() for sample in list(self._history.samples)))

    def _scenario(self, _: Query) -> Job[list[bytes]]:
        return (yield from encode((yield from running_scenario(self._view()))))

    def _metrics(self, _: Query) -> Response:
        job = self._runner.call(lambda loop: metrics.metrics(View(loop), self._runner.longest_turn))
        return Response(self._finish(job), content_type=metrics.CONTENT_TYPE)

    def _plan(self, _: Query) -> Response:
        plan = self._runner.call(lambda loop: View(loop).plan)
        if plan is None:
            raise RequestError(HTTPStatus.SERVICE_UNAVAILABLE, "there is no plan yet", {"Retry-After": "1"})
        return Response([plan.documents["plan"]])

    def _replan(self, _: Query) -> Response:
        self._runner.post(self._runner.handle, events.Replan())
        return json_response({"accepted": True}, HTTPStatus.ACCEPTED)

    def _reload(self, _: Query) -> Response:
        if refusal := self._runner.reload():
            raise InputError(refusal)
        return json_response({"accepted": True})


def _parse(text: str, known: Sequence[str]) -> Query:
    # The request line is decoded as Latin-1, and curl sends a name such as Zürich as it was typed.
    query = dict(parse_qsl(text.encode("latin-1").decode(errors="replace"), keep_blank_values=True))
    for name in query:
        if name not in known:
            raise InputError(f"unknown parameter {quote(name)}{suggest(name, known)}")
    return query
