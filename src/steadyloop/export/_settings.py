"""The settings with which an export starts, and the list of those that it lets firmware change."""

import ast

from steadyloop._base.errors import InputError
from steadyloop._base.subset import ArrayOf
from steadyloop._base.translator.program import Definition, Program
from steadyloop._base.translator.unit import Unit
from steadyloop.export._source import Precision, Setting
from steadyloop.law import _settings as law
from steadyloop.live._settings import Settings


def first(settings: Settings, precision: Precision, program: Program) -> law.Settings:
    """The record of `settings`, with limits that `precision` holds exactly."""
    record = settings.record()
    names = "kp", "ki times dt", "kd over dt", "derivative_filter over dt"
    for name, value in zip(names, settings.gains, strict=True):
        precision.checked(name, value)
    for name, kind in record._kinds_.items():
        if kind is float:
            precision.checked(name, getattr(record, name))
    record.low, record.high = precision.inward(record.low, record.high)
    exported = program.modules[law.__name__].plain
    if precision.single and not (exported.is_valid(record) and exported.has_valid_pid(record)):
        raise InputError(
            f"Single precision cannot work with {settings.pid}, dt={settings.dt} and limits="
            f"{settings.limits}. Export in double precision, or train in other units."
        )
    return record


def listed(program: Program, unit: Unit, record: law.Settings) -> list[Setting]:
    """Each number that the export's record has, described by its comment in the law."""
    module = program.modules[law.__name__]
    found = module.names[law.Settings.__name__]
    assert isinstance(found, Definition)
    assert isinstance(found.node, ast.ClassDef)
    fields, settings = unit.members(found.value), list[Setting]()
    for node in found.node.body:
        if isinstance(node, ast.AnnAssign) and (name := ast.unparse(node.target)) in fields:
            kind, value, description = fields[name], getattr(record, name), module.remark(node)
            if isinstance(kind, ArrayOf):
                places = range(kind.length or 0)
                settings += [Setting(f"{name}[{at}]", description, value[at]) for at in places]
            else:
                settings.append(Setting(name, description, value))
    return settings
