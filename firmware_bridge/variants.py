"""Tables of settings in which the key `source` decides which other keys there are."""

from typing import Any, ClassVar

from pydantic import BaseModel, ModelWrapValidatorHandler, field_validator, model_validator
from pydantic.fields import FieldInfo


class BySource(BaseModel):
    """The base of a family of settings, such as meters. The family's class sets `variants = {}`.

    `class P1Settings(MeterSettings, source="p1")` registers a variant. The family's `model_validate`, or a
    field of the family's type, then reads a table with `source = "p1"` as that class.
    """

    variants: ClassVar[dict[str, Any]]

    source: str

    def __init_subclass__(cls, source: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if source and cls.variants.setdefault(source, cls) is not cls:
            raise TypeError(f"the source {source} is registered twice")

    @model_validator(mode="wrap")
    @classmethod
    def _read_as_variant(cls, table: Any, handler: ModelWrapValidatorHandler[Any]) -> Any:
        if not isinstance(table, dict) or cls in cls.variants.values():
            return handler(table)
        source = table.get("source", cls.model_fields["source"].default)
        variant = cls.variants.get(source, cls) if isinstance(source, str) else cls
        known = all_fields(cls).keys()
        unused = table.keys() & (known - variant.model_fields.keys())
        # A misspelt key or source is reported first, since it may be why another key seems wrong.
        if variant is not cls and table.keys() <= known:
            needed = {key for key, field in variant.model_fields.items() if field.is_required()}
            if missing := needed - table.keys():
                raise ValueError(f"the source {source} needs {' and '.join(sorted(missing))}")
            if unused:
                raise ValueError(f"the source {source} has no use for {' or '.join(sorted(unused))}")
        read = handler if variant is cls else variant.model_validate
        return read({key: value for key, value in table.items() if key not in unused})

    @field_validator("source", mode="before")
    @classmethod
    def _is_registered(cls, source: object) -> object:
        if not isinstance(source, str) or source not in cls.variants:
            choices = " or ".join(", ".join(map(repr, sorted(cls.variants))).rsplit(", ", 1))
            raise ValueError(f"must be {choices}, not {source!r:.60}")
        return source


def all_fields(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """A model's fields by name. For a family, those of all its variants too."""
    models = [model]
    if issubclass(model, BySource):
        models += [variant for variant in model.variants.values() if issubclass(variant, model)]
    return {name: field for one in models for name, field in one.model_fields.items()}
