"""A labeler's page. It is built from the `show` columns and the labeler's own work, and from nothing else.

A form names its offer, and an offer takes one answer. So a form that is sent again, by a double click, the back button,
another tab or a retry, changes nothing.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from moe_stream.campaign import labels, offers
from moe_stream.campaign.database import Transaction
from moe_stream.campaign.offers import Act, Offer
from moe_stream.errors import InputError
from moe_stream.serving.choices import choices_of, label_from, range_of, word_for
from moe_stream.serving.content import Field, laid_out, shown_columns
from moe_stream.serving.rendering import render
from moe_stream.serving.site import Site, form_of

LONGEST_REASON = 1_000


class _StaleFormError(InputError):
    """The form is from a page that no longer holds."""


class LabelerPages:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.routes = [Route("/label/{token}", self.show), Route("/label/{token}", self.take, methods=["POST"])]

    async def show(self, request: Request) -> Response:
        return await self._page(self._site.labeler_of(request), request.query_params.get("again", ""))

    async def take(self, request: Request) -> Response:
        """A label, a skip or an undo. Then the browser asks for the page, so that a reload posts nothing."""
        labeler, form = self._site.labeler_of(request), await form_of(request)
        try:
            query = await self._site.write(lambda db: _record(db, labeler, form))
        except InputError as error:
            status = 409 if isinstance(error, _StaleFormError) else 400
            return await self._page(labeler, form.get("offer", ""), str(error), status)
        self._site.monitor.wake()
        return RedirectResponse(request.url.path + query, 303)

    async def _page(self, labeler: str, place: str, problem: str = "", status: int = 200) -> Response:
        is_done = await self._site.monitor.is_done()
        values = await self._site.write(lambda db: _values(db, labeler, _offer_to_show(db, labeler, place, is_done)))
        return HTMLResponse(render("labeler.html", **values, is_done=is_done, problem=problem), status)


def _offer_named(db: Transaction, labeler: str, place: str) -> Offer | None:
    return offers.offer_at(db, labeler, int(place)) if place.isdecimal() and len(place) < 20 else None


def _offer_to_show(db: Transaction, labeler: str, place: str, is_done: bool) -> Offer | None:
    """The one at `place` while it is open, as after an undo. Otherwise the campaign's next."""
    if (named := _offer_named(db, labeler, place)) and named.is_open:
        return named
    if is_done or not db.settings.show or (item := labels.offer(db, labeler)) is None:
        return None
    return Offer(offers.count_offers(db, labeler), item, [])


def _values(db: Transaction, labeler: str, offer: Offer | None) -> dict[str, Any]:
    settings, latest = db.settings, offers.latest_answered(db, labeler)
    rows = laid_out(shown_columns(db, offer.item)) if offer else []
    return {
        "labeler": labeler,
        "n_labeled": offers.count_labels(db, labeler),
        "instructions": settings.instructions,
        "place": offer and offer.place,
        "digest": _digest(labeler, rows),
        "rows": rows,
        "choices": choices_of(settings),
        "ends": range_of(settings),
        "longest_reason": LONGEST_REASON,
        "undo": latest and latest.answer and {"place": latest.place, "word": _in_words(db, latest.answer)},
    }


def _digest(labeler: str, rows: list[list[Field]]) -> str:
    """Of just what the labeler read, so it tells them nothing new. It tells us if the text has changed since."""
    return hashlib.sha256(json.dumps([labeler, rows]).encode()).hexdigest()[:16]


def _in_words(db: Transaction, answer: Act) -> str:
    return "skipped" if answer.label is None else word_for(db.settings, answer.label)


def _record(db: Transaction, labeler: str, form: Mapping[str, str]) -> str:
    """Returns the query of the page to show next."""
    if "undo" in form:
        return _undo(db, labeler, _offer_named(db, labeler, form["undo"]))
    _answer(db, labeler, _offer_named(db, labeler, form.get("offer", "")), form)
    return ""


def _answer(db: Transaction, labeler: str, offer: Offer | None, form: Mapping[str, str]) -> None:
    """It is taken even if the lease has expired or the campaign is done. To drop slow answers would drop hard items."""
    if offer is None:
        raise InputError("Nothing was saved, because that item was not given to you.")
    act = Act("label", label_from(db.settings, form["label"])) if "label" in form else Act("skip", None)
    if offer.answer == act:
        return
    if not offer.is_open:
        earlier = f" ({_in_words(db, offer.answer)})" if offer.answer else ""
        raise _StaleFormError(f"You had already answered that item{earlier}, so this answer was not saved.")
    if form.get("digest") != _digest(labeler, laid_out(shown_columns(db, offer.item))):
        raise _StaleFormError(
            "Nothing was saved, because the item changed while you had it open. Please read it again."
        )
    if act.label is not None:
        labels.record_label(db, offer.item, labeler, act.label)
    elif 0 < len(reason := form.get("reason", "").strip()) <= LONGEST_REASON:
        labels.skip(db, offer.item, labeler, reason)
    else:
        raise InputError(f"Nothing was saved. To skip, give a reason of up to {LONGEST_REASON:,} characters.")


def _undo(db: Transaction, labeler: str, offer: Offer | None) -> str:
    if offer is None:
        raise InputError("Nothing was undone, because that item was not given to you.")
    if not offer.answer:
        return ""
    labels.undo(db, offer.item, labeler)
    return f"?again={offers.count_offers(db, labeler)}"
