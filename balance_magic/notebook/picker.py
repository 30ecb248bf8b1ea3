"""The covariates as checkboxes, with search, all and none."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from typing import Any

import ipywidgets as widgets

from .controls import close_tree, control, styled

_MOST_BOXES = 200  # a browser takes seconds to make thousands; the search finds the rest


class Picker:
    """`on_change` hears of the user's choices, and not of `show`."""

    def __init__(self) -> None:
        self.on_change: Callable[[list[str]], None] = lambda _: None
        self.offered: list[str] = []
        self.boxes: dict[str, Any] = {}
        self._chosen: set[str] = set()
        self._lock = threading.RLock()  # the user may search while a job shows its covariates

        self.search = widgets.Text(placeholder="Search covariates")
        self.all, self.none = (
            widgets.Button(description=word, tooltip=f"{verb} every covariate that the search finds")
            for word, verb in (("All", "Tick"), ("None", "Untick"))
        )
        self.list = styled(widgets.VBox(), "bm-boxes")
        self.remark = styled(widgets.Label(), "bm-remark")
        self._shared = {"layout": widgets.Layout(), "style": widgets.Checkbox.style.klass(), "indent": False}
        head = styled(widgets.HBox([widgets.Label("Covariates"), self.all, self.none]), "bm-picker-head")
        self.widget = styled(widgets.VBox([head, self.search, self.list]), "bm-picker")

        self.search.observe(lambda _: self._list_found(), "value")
        self.all.on_click(lambda _: self._choose(self._found(), True))
        self.none.on_click(lambda _: self._choose(self._found(), False))
        self._list_found()

    def show(self, offered: Iterable[str], chosen: Iterable[str]) -> None:
        with self._lock:
            self.offered, self._chosen = list(offered), set(chosen)
            self._list_found()

    def close(self) -> None:
        for widget in (self.remark, *self.boxes.values(), self._shared["layout"], self._shared["style"]):
            close_tree(widget)

    def _found(self) -> list[str]:
        words = self.search.value.casefold().split()
        return [name for name in self.offered if all(word in name.casefold() for word in words)]

    def _list_found(self) -> None:
        with self._lock:
            found = self._found()
            boxes = [self._box(name) for name in found[:_MOST_BOXES]]
            for name, box in self.boxes.items():
                box.value = name in self._chosen
            more = len(found) - len(boxes)
            nothing = "No name has that text." if self.offered else "None yet."
            if more:
                self.remark.value = f"Search for the other {more:,}."
            else:
                self.remark.value = "" if found else nothing
            self.list.children = [*boxes, self.remark] if self.remark.value else boxes

    def _box(self, name: str) -> Any:
        if name not in self.boxes:
            box = self.boxes[name] = control(widgets.Checkbox, name, name, value=name in self._chosen, **self._shared)
            box.observe(lambda change: self._choose([name], change["new"]), "value")
        return self.boxes[name]

    def _choose(self, names: list[str], is_ticked: bool) -> None:
        with self._lock:
            chosen = self._chosen.union(names) if is_ticked else self._chosen.difference(names)
            if chosen == self._chosen:
                return
            self.show(self.offered, chosen)
        self.on_change([name for name in self.offered if name in chosen])
