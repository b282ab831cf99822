"""Ring changes on live clusters, under load, move what must move and no client can tell."""

import json

import pytest

from ringkv_cluster.programs import run_program

KEYS = 8000


@pytest.mark.parametrize("replicas", [1, 2, 3])
@pytest.mark.parametrize("placement", ["balanced", "hashed"])
def test_changes_move_what_must_move_and_no_client_can_tell(source_dir, placement, replicas):
    output = run_program([source_dir / "cluster-scripts/measure", "--json", "--keys", KEYS,
                          "--placement", placement, "--replicas", replicas,
                          "--weights", "1,1.5,1,1", "join:1.25", "reweight:n1:0.5", "leave:n2"],
                         timeout_s=170, check=False)
    assert output.stdout, output.stderr
    [run] = json.loads(output.stdout)["runs"]
    assert run["problems"] == []
    assert run["verified"] and output.returncode == 0

    assert [step["kind"] for step in run["steps"]] == ["join", "reweight", "leave"]
    for step in run["steps"]:
        assert step["required"]["keys"] > KEYS / 50
        assert step["measured"]["keys"] == pytest.approx(step["required"]["keys"], rel=0.02)
        assert step["predicted"]["bytes"] == pytest.approx(step["measured"]["bytes"], rel=0.02)

        clients = step["clients"]
        assert (clients["errors"], clients["missing"], clients["stale"]) == (0, 0, 0)
        assert clients["during"]["requests"] > 0

        # Some of the clients' own keys are deleted at any time.
        stored = sum(node["keys"] for node in step["after"]["nodes"].values())
        assert stored % replicas == 0
        assert KEYS <= stored // replicas <= KEYS + run["client_keys"]

    join, _, leave = run["steps"]
    assert {row["receiver"] for row in join["transfers"]} == {"n5"}
    assert {row["sender"] for row in leave["transfers"]} == {"n2"}
