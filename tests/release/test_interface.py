"""All that was public in release 0.1.0 is still there. Additions pass."""

import shutil

import pytest
import yaml
from release.cases import ARGUMENTS, DATA
from release.survey import flags, keys, positional, public

import ldqbd

RELEASED = yaml.safe_load((DATA / "interface.yaml").read_text("utf-8"))


@pytest.fixture(autouse=True)
def specs(tool):
    shutil.copytree(DATA, ".", dirs_exist_ok=True)


def missing(released, found):
    return [name for name in released if name not in found]


def missing_by_group(released, found):
    """The groups that are gone, and the names that are gone from the other groups."""
    lost = [(key, missing(names, found[key])) for key, names in released.items() if key in found]
    return missing(released, found) + [(key, names) for key, names in lost if names]


def assert_takes(function, released):
    """Old calls still fit: a parameter may gain a default, and new ones come last and have one."""
    found = positional(function)
    assert len(found) >= len(released)
    for old, new in zip(released, found, strict=False):
        assert new in (old, f"{old}=")
    assert [name for name in found[len(released) :] if not name.endswith("=")] == []


def test_names():
    assert missing(RELEASED["names"], ldqbd.__all__) == []
    assert [name for name in RELEASED["names"] if not hasattr(ldqbd, name)] == []


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_positional_parameters(name):
    assert_takes(getattr(ldqbd, name), RELEASED["functions"][name]["positional"])


@pytest.mark.parametrize("name", RELEASED["results"])
def test_keyword_options(name):
    """None leaves an option to its default, but only an option that is known."""
    function, options = getattr(ldqbd, name), dict.fromkeys(RELEASED["functions"][name]["keywords"])
    assert function(*ARGUMENTS[name], **options).status == "ok"
    with pytest.raises(ldqbd.InputError, match="typo"):
        function(*ARGUMENTS[name], typo=None)


@pytest.mark.parametrize("name", RELEASED["results"])
def test_results(name):
    released, found = RELEASED["results"][name], getattr(ldqbd, name)(*ARGUMENTS[name])
    assert isinstance(found, getattr(ldqbd, released["class"]))
    assert isinstance(found, ldqbd.Result)
    assert [key for key in released["attributes"] if not hasattr(found, key)] == []
    for method, parameters in released["methods"].items():
        assert_takes(getattr(found, method), parameters)


@pytest.mark.parametrize("name", RELEASED["fields"])
def test_fields(name):
    kind, released = getattr(ldqbd, name), RELEASED["fields"][name]
    assert_takes(kind, released["positional"])
    for given in (released["required"], released["names"]):
        assert missing(released["names"], public(kind(**dict.fromkeys(given)))) == []


@pytest.mark.parametrize("name", RELEASED["exceptions"])
def test_exceptions(name):
    kind, released = getattr(ldqbd, name), RELEASED["exceptions"][name]
    assert missing(released["bases"], [base.__name__ for base in kind.__mro__]) == []
    assert {key: getattr(kind, key) for key in released["values"]} == released["values"]


def test_attributes_of_an_error():
    with pytest.raises(ldqbd.InputError) as caught:
        ldqbd.solve("mm1.yaml", set={"typo": 1})
    assert missing(RELEASED["error_attributes"], public(caught.value)) == []


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_flags_and_their_words(tool, command):
    outcome = tool(*command.split()[1:], "--help")
    assert outcome.code == 0
    assert missing_by_group(RELEASED["commands"][command], flags(outcome.out)) == []


@pytest.mark.parametrize("shell", RELEASED["shells"])
def test_shells(tool, shell):
    outcome = tool("completion", shell)
    assert (outcome.code, "ldqbd" in outcome.out) == (0, True)


def test_keys_of_a_spec_in_the_schema(tool):
    assert missing(RELEASED["spec_keys"], tool("schema").json["properties"]) == []


@pytest.mark.parametrize("line", RELEASED["outputs"])
def test_json_keys(tool, line):
    released, outcome = RELEASED["outputs"][line], tool(*line.split(), "--format", "json")
    assert (outcome.code, outcome.json["status"]) == (released["exit_code"], released["status"])
    assert missing_by_group(released["json"], keys(outcome.json)) == []


@pytest.mark.parametrize(
    "line", [line for line, kept in RELEASED["outputs"].items() if kept["csv"]]
)
def test_csv_columns_keep_their_order(tool, line):
    released = RELEASED["outputs"][line]["csv"].split(",")
    found = tool(*line.split(), "--format", "csv").out.partition("\n")[0].split(",")
    assert [name for name in found if name in released] == released
