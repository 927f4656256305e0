"""Writes the key reference and the JSON Schema from the declarations in scenario/schema/."""

import json
import typing
from collections.abc import Iterator
from pathlib import Path

from pydantic.fields import FieldInfo

from netfilter.scenario.schema import Scenario, Section
from netfilter.scenario.validation import kinds, subsections

FOLDER = Path(__file__).parent
MARK = "<!-- The rest is written by docs/generate.py. -->\n"


def choices(annotation: object) -> list[str]:
    if typing.get_origin(annotation) is typing.Literal:
        return [f"`{value}`" for value in typing.get_args(annotation)]
    return [choice for inner in typing.get_args(annotation) for choice in choices(inner)]


def row(key: str, field: FieldInfo) -> str:
    default = "needed" if field.is_required() else f"`{json.dumps(field.default)}`"
    options = choices(field.annotation)
    text = " ".join(str(field.description).split())
    if len(options) > 1 and key != "kind":
        text += f" One of {', '.join(options)}."
    return f"| `{key}` | {'' if field.default is None else default} | {text} |"


def tables(section: type[Section], path: str) -> Iterator[str]:
    heading = f"`[{path}]`" if path else "Top level"
    if path.endswith(("outages", "links")):
        heading = f"`[[{path}]]`"
    if kinds(section):
        heading += " of the kind " + " or ".join(f"`{kind}`" for kind in kinds(section))
    rows = [row(key, field) for key, field in section.model_fields.items() if field.description]
    yield "\n".join([f"### {heading}", "", "| Key | Default | Meaning |", "|---|---|---|", *rows])
    for key, inner in subsections(section):
        yield from tables(inner, f"{path}.{key}".lstrip(".") + ".NAME" * (key == "algorithms"))


def generated() -> dict[Path, str]:
    reference, schema = FOLDER / "scenarios.md", FOLDER / "scenario.schema.json"
    prose = reference.read_text(encoding="utf-8").partition(MARK)[0]
    return {
        reference: prose + MARK + "\n" + "\n\n".join(tables(Scenario, "")) + "\n",
        schema: json.dumps(Scenario.model_json_schema(), indent=1, ensure_ascii=False) + "\n",
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
