"""The caretaker's page of flats, with a card to print for each."""

import re

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_babel import get_locale, gettext

from edge.control.commands import Command, GiveChargers, RenewCode, SetFlats, SetTag
from edge.domain.errors import Refused
from edge.language import Words
from edge.web.backend import Backend, new_owner
from edge.web.charging import chargers
from edge.web.drawing import qr_code, told
from edge.web.errors import explain


def add_flats_page(routes: Blueprint, backend: Backend) -> None:
    """`routes` are the caretaker's, which ask for the login."""

    def draw_flats(error: str | None = None) -> str:
        snapshot = backend.command_queue.snapshot
        return render_template(
            "flats.html",
            snapshot=snapshot,
            site=snapshot.site,
            words=Words(snapshot.site, snapshot.now, str(get_locale())),
            flats=sorted(snapshot.orders.flats.items(), key=lambda item: (len(item[0]), item[0])),
            link=backend.lan_url and backend.link,
            qr_code=qr_code,
            chargers=chargers(snapshot),
            error=error,
        )

    def carry_out(command: Command, flat: str | None = None) -> ResponseReturnValue:
        try:
            backend.command_queue.send(command)
        except Refused as refusal:
            return draw_flats(told(refusal)), explain(refusal)[1]
        return redirect(url_for(".flats", _anchor=flat and f"flat-{flat}"), 303)

    @routes.route("/flats", methods=["GET", "POST"])
    def flats() -> ResponseReturnValue:
        if request.method != "POST":
            return draw_flats()
        named = re.findall(r"[^\s,;]+", request.form.get("flats", ""))
        # Numbers alone, so that no resident's name is ever stored.
        if wrong := [name for name in named if not re.fullmatch(r"[A-Za-z]?[0-9][0-9A-Za-z-]{0,7}", name)]:
            return draw_flats(
                gettext("%(text)s is not a flat's number like 1101 or B12.", text=wrong[0][:20])
            ), 422
        known = backend.command_queue.snapshot.orders.flats if "add" in request.form else {}
        removing = "remove" in request.form
        return carry_out(
            SetFlats({flat: None if removing else new_owner() for flat in named if flat not in known})
        )

    @routes.post("/flats/<flat>/code")
    def flat_code(flat: str) -> ResponseReturnValue:
        return carry_out(RenewCode(flat), flat)

    @routes.post("/flats/<flat>/tag")
    def flat_tag(flat: str) -> ResponseReturnValue:
        return carry_out(
            SetTag(flat, None if "remove" in request.form else request.form.get("tag", "").strip()), flat
        )

    @routes.post("/flats/<flat>/chargers")
    def flat_chargers(flat: str) -> ResponseReturnValue:
        known, ticked = chargers(backend.command_queue.snapshot), request.form.getlist("charger")
        return carry_out(GiveChargers(flat, tuple(name for name in known if name in ticked)), flat)
