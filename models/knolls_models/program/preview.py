"""What a point puts into the programs' inputs, without running them."""

import json

from knolls_models.program.plan import PARAMETERS_FILE, Plan
from knolls_models.program.templates import parse_template, spell_point
from knolls_solver.problem import Vector


def written_lines(plan: Plan, point: Vector) -> dict[str, dict[int, str]]:
    """For each input file, the lines that hold parameters, by their numbers."""
    names = plan["parameters"]
    spelled = spell_point(point, plan["widths"], names)
    written = {}
    for program in plan["programs"]:
        owner = f" of {program['name']}" * (len(plan["programs"]) > 1)
        for target, file in program["templates"].items():
            template = parse_template(file["text"], file["source"], names)
            lines = template.fill(spelled).split("\n")
            written[target + owner] = {field.line: lines[field.line - 1] for field in template.fields}
        if not program["templates"]:
            written[PARAMETERS_FILE + owner] = {1: json.dumps(dict(zip(names, point.tolist(), strict=True)))}
    return written
