"""The caretaker's page of flats, with a card to print for each."""

import re
from collections.abc import Callable

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from edge.control.commands import SetFlats
from edge.web.backend import Backend, new_owner
from edge.web.drawing import qr_code


def add_flats_page(routes: Blueprint, backend: Backend, draw_home: Callable[[str], str]) -> None:
    """`routes` are the caretaker's, which ask for the login."""

    def draw_flats(error: str | None = None) -> str:
        flats = sorted(
            backend.command_queue.snapshot.orders.flats.items(), key=lambda item: (len(item[0]), item[0])
        )
        cards = [(flat, backend.link(owner), qr_code(backend.link(owner))) for flat, owner in flats]
        return render_template(
            "flats.html", site=backend.command_queue.snapshot.site, cards=cards, error=error
        )

    @routes.route("/flats", methods=["GET", "POST"])
    def flats() -> ResponseReturnValue:
        if not backend.lan_url:
            return draw_home("Flats book from their phones, so the site's file needs web.lan_url first."), 404
        if request.method != "POST":
            return draw_flats()
        named = re.findall(r"[^\s,;]+", request.form.get("flats", ""))
        # Numbers alone, so that no resident's name is ever stored.
        if wrong := [name for name in named if not re.fullmatch(r"[A-Za-z]?[0-9][0-9A-Za-z-]{0,7}", name)]:
            return draw_flats(f"{wrong[0][:20]} is not a flat's number like 1101 or B12."), 422
        known = backend.command_queue.snapshot.orders.flats if "add" in request.form else {}
        removing = "remove" in request.form
        backend.command_queue.send(
            SetFlats({flat: None if removing else new_owner() for flat in named if flat not in known})
        )
        return redirect(url_for(".flats"), 303)
