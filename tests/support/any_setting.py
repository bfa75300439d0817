"""Draws changes to a configuration from the configuration's own model, so that a new key is covered by itself."""

from copy import deepcopy
from functools import cache
from math import inf

from aodstream.config.presets import PRESETS
from aodstream.config.screens import SCREENS
from aodstream.config.settings import Config, config_from
from aodstream.model.errors import ConfigError
from aodstream.model.flags import CLOUD_TESTS
from aodstream.model.times import iso
from tests.support.sky import NOON

# Where things are, and who may use them. Nothing that is stored depends on these.
ELSEWHERE = {"state_dir", "mqtt", "publish", "http", "notify", "url", "api", "bucket", "org", "token", "username"}
ELSEWHERE |= {"password", "ca_file"}
NUMBERS = [0, 0.05, 0.3, 1, 2, 7, 60, 350, 900, 1200, 3600, 1e5, 1e7]
WORDS = ["Europe/Zurich", "Asia/Tokyo", "here", "there", "440", "500", "Vega", "7", "%d/%m/%Y %H:%M:%S"]
WORDS += [*PRESETS, *SCREENS, *CLOUD_TESTS]
MOMENTS = [iso(NOON + hours * 3600) for hours in (-4000, -3, 10, 24, 47, 70)] + ["2042-01-01T00:00:00Z"]
ANY = "*"  # in a key's path: a name or an index that the table has


@cache
def _schema():
    return Config.model_json_schema(by_alias=True)


def _choices(schema):
    """The kinds of value that a schema allows."""
    if "$ref" in schema:
        return _choices(_schema()["$defs"][schema["$ref"].split("/")[-1]])
    return [each for option in schema["anyOf"] for each in _choices(option)] if "anyOf" in schema else [schema]


def keys(schema=None, path=()):
    """By its path, the schema of every key, nested ones too."""
    found = {}
    for kind in _choices(schema or _schema()):
        inner = kind.get("items") or kind.get("additionalProperties")
        found |= keys(inner, (*path, ANY)) if isinstance(inner, dict) else {}
        for name, each in kind.get("properties", {}).items():
            found |= {} if name in ELSEWHERE else {(*path, name): each} | keys(each, (*path, name))
    return found


_all_keys = cache(keys)


def _value(rng, schema, old=None):
    kind = rng.choice(_choices(schema))
    if choices := kind.get("enum") or ("const" in kind and [kind["const"]]):
        return rng.choice(choices)
    match kind.get("type"):
        case "boolean":
            return not (schema.get("default") if old is None else old)
        case "number" | "integer":
            near = [old * 1.04, old * 0.9, -old] * 3 if isinstance(old, float | int) else []
            low, high = kind.get("ge", kind.get("gt", -inf)), kind.get("le", kind.get("lt", inf))
            number = rng.choice([each for each in (*near, *NUMBERS, *(-n for n in NUMBERS)) if low <= each <= high])
            return round(number) if kind["type"] == "integer" else number
        case "string":
            return rng.choice(MOMENTS if kind.get("format") == "date-time" else WORDS)
        case "array":
            return [_value(rng, kind["items"]) for _ in range(max(rng.choice([1, 2]), kind.get("minItems", 0)))]
        case "object" if "properties" in kind:
            wanted = (name for name in kind["properties"] if name in kind.get("required", ()) or rng.random() < 0.2)
            return {name: _value(rng, kind["properties"][name]) for name in wanted if name not in ELSEWHERE}
        case "object":
            name = rng.choice([*(old or {}), "440", "500", "Vega"])
            kept = old if old and rng.random() < 0.8 else {}
            return kept | {name: _value(rng, kind["additionalProperties"], kept.get(name))}
    return None


def _put(rng, table, path):
    """Gives that key a new value, and makes the tables above it where they are missing."""
    node, known = table, _all_keys()
    for depth, name in enumerate(path[:-1], 1):
        if name == ANY:
            name = rng.randrange(len(node)) if isinstance(node, list) else rng.choice(list(node))
        elif not node.get(name):
            node[name] = _value(rng, known[path[:depth]])
        node = node[name]
        if not isinstance(node, dict | list) or not (node or path[depth] != ANY):
            return False
    old, node[path[-1]] = node.get(path[-1]), _value(rng, known[path], node.get(path[-1]))
    if node[path[-1]] is None:
        del node[path[-1]]
    return node.get(path[-1]) != old


def changed(rng, table, path, usable):
    """A copy of the table in which that key differs, which loads and is `usable`; None if none is found."""
    for _ in range(400):
        candidate = deepcopy(table)
        try:
            if _put(rng, candidate, path) and (config := config_from(candidate)) != config_from(table):
                usable(config)
                return candidate
        except ConfigError:
            continue
    return None
