"""import and export against a live cluster. tests/files/ has the finer points of each format."""

import csv
import json
import random

import pytest

PEOPLE = {"anna": "Zoë Müller", "bob": 'a, "b"; c', "007": "1.10", "two": "first\nsecond"}
ROWS = 'anna,Zoë Müller\r\nbob,"a, ""b""; c"\r\n007,1.10\r\ntwo,"first\nsecond"\r\n'
SEMICOLONS = 'anna;Zoë Müller\nbob;"a, ""b""; c"\n;\n007;1.10\ntwo;"first\nsecond"\n\n'


@pytest.fixture
def store(shared_cluster):
    """The module's cluster, emptied."""
    empty(shared_cluster)
    return shared_cluster


def keys_of(cluster):
    return cluster.run("scan", "--null").data.split(b"\0")[:-1]


def empty(cluster, keys=()):
    with cluster.client() as client:
        client.pipeline(("DEL", key) for key in keys or keys_of(cluster))


def texts(cluster):
    keys = keys_of(cluster)
    with cluster.client() as client:
        return {key.decode(): value.decode() for key, value in zip(keys, client.get_many(keys))}


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.jsonl"])
def test_export_then_import_gives_back_the_same_bytes(store, tmp_path, name):
    draw = random.Random(name)
    data = {b"r%d" % i + draw.randbytes(i % 9): draw.randbytes(i % 50) for i in range(1200)}
    data |= {b"": b"", b"=A1": b"'=1", b"key": b"value", b"k" * 4096: b'"\r\n' * 100_000}
    with store.client() as client:
        client.set_many(data.items())
        client.call("SET", "=A1", "'=1", "PXAT", 4102444800123)
        store.run("export", tmp_path / name)
        empty(store, data)
        assert not keys_of(store)

        store.run("import", tmp_path / name)
        assert client.get_many(data) == list(data.values())
        assert client.call("PEXPIRETIME", "=A1") == 4102444800123
        assert client.call("PEXPIRETIME", "key") == -1
    again = store.run("export", "--format", name.partition(".")[2]).data
    assert again == (tmp_path / name).read_bytes()
    empty(store, data)


def test_other_programs_read_an_export(store, tmp_path):
    with store.client() as client:
        client.set_many([*PEOPLE.items(), ("sum", "=1+1")])
    store.run("export", tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="", encoding="utf-8") as file:
        rows = {row["key"]: row["value"] for row in csv.DictReader(file)}
    assert rows == {**PEOPLE, "sum": "'=1+1"}
    assert json.loads(store.run("export", "--prefix", "su").data) == {"key": "sum", "value": "=1+1"}


@pytest.mark.parametrize("content, flags", [
    (("key,value\r\n" + ROWS).encode("utf-8-sig"), []),
    (("People, May 2031\r\n\r\nKey,VALUE\r\n" + ROWS).encode("utf-16"), []),
    (("Login;Name\n" + SEMICOLONS).encode("cp1252"),
     ["--encoding", "windows-1252", "--key-column", "login", "--value-column", "name"]),
    (ROWS.encode(), ["--no-header"]),
    ("".join(json.dumps({"key": k, "value": v}) + "\n" for k, v in PEOPLE.items())
     .replace('"1.10"', "1.10").encode(), []),
], ids=["excel", "utf-16-with-title", "code-page", "no-header", "jsonl"])
def test_files_load_as_people_save_them(store, content, flags):
    assert "Stored 4 keys" in store.run("import", "-", *flags, stdin=content).stdout
    assert texts(store) == PEOPLE


def test_the_last_of_repeated_keys_wins(store):
    rows = "".join(f"k{i % 7},{i},\n" for i in range(9001))
    result = store.run("import", "-", stdin=f"key,value,expires_at\n{rows}k0,gone,1s\n")
    assert texts(store) == {f"k{i % 7}": str(i) for i in range(9001) if i % 7}
    assert "1 key had already expired" in result.stderr


def test_what_is_left_out_is_named_once(store, tmp_path):
    (tmp_path / "in.csv").write_text("Stock\nkey,value,price\na,1,2\n")
    notes = store.run("import", tmp_path / "in.csv").stderr
    assert notes.count("'Stock'") == notes.count("'price'") == 1


def test_a_faulty_file_stores_nothing_and_a_pipe_says_how_far_it_came(store, tmp_path):
    content = "key,value\na,1\nb,2,5\nc,3\n"
    (tmp_path / "in.csv").write_text(content)
    result = store.run("import", tmp_path / "in.csv", check=False)
    assert result.returncode == 3 and "in.csv: line 3 has 3 columns" in result.stderr
    assert texts(store) == {}

    result = store.run("import", "-", stdin=content, check=False)
    assert result.returncode == 3 and "Stored 1 key before that" in result.stderr
    assert texts(store) == {"a": "1"}


def test_paths_that_cannot_be_used_are_named(store, tmp_path):
    for command, path, cause in [("import", tmp_path / "absent.csv", "No such file"),
                                 ("import", tmp_path, "Is a directory"),
                                 ("export", tmp_path / "absent" / "out.csv", "No such file")]:
        result = store.run(command, path, check=False)
        assert result.returncode == 3 and f"{path}: " in result.stderr and cause in result.stderr
