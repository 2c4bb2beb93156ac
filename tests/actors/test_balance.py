import tempfile
from concurrent.futures import ThreadPoolExecutor

from hypothesis import given, settings
from hypothesis import strategies as st

from actors.balance import LARGEST_TEAM, assign, form_teams, set_aside
from actors.client import ClientHost
from actors.messages import ClientTask
from actors.tickets import Tickets

seeded = settings(derandomize=True, deadline=None, max_examples=60)
machines = st.lists(st.sampled_from(["a", "a", "b", None]), min_size=1, max_size=14)


def test_hosts_are_balanced_by_work():
    tasks = [ClientTask(k, bytes(4 * size), 1, 1, {}) for k, size in enumerate([1, 2, 3, 6])]
    parcels = assign(tasks, 2, False, 1, lambda task: len(task.indices))
    assert [sum(len(c[0].indices) for c in cohorts) for cohorts in parcels.values()] == [6, 6]
    assert {host for host, _ in assign(tasks, 4, True, 1, lambda task: 1)} == {0, 1, 2, 3}


@seeded
@given(machines)
def test_teams_are_small_and_never_span_machines(names):
    teams = form_teams(names, first_counter=100)
    members = [host for team in teams for host in team.hosts]
    assert sorted(members) == [h for h, name in enumerate(names) if name and names.count(name) > 1]
    assert all(len({names[host] for host in team.hosts}) == 1 for team in teams)
    assert all(len(team.hosts) <= LARGEST_TEAM for team in teams)
    counters = {team.counter for team in teams}
    assert len(counters) == len(teams) and counters <= set(range(100, 100 + len(names)))


@seeded
@given(
    machines,
    st.lists(st.tuples(st.integers(1, 9), st.integers(1, 2)), max_size=60),
    st.integers(1, 3),
)
def test_each_client_is_either_one_hosts_own_or_one_teams_spare(names, clients, cohort_size):
    tasks = [ClientTask(k, bytes(4 * size), 1, base, {}) for k, (size, base) in enumerate(clients)]
    parcels = assign(tasks, len(names), False, cohort_size, lambda task: task.sample_count)
    spares = set_aside(parcels, form_teams(names, 0), lambda task: task.sample_count)
    offered = {spare.counter: spare.cohorts for spare in spares.values()}
    cohorts = [c for group in (*parcels.values(), *offered.values()) for c in group]
    assert sorted(task.client for cohort in cohorts for task in cohort) == list(range(len(tasks)))
    assert all(parcels.values()) and set(spares) <= set(parcels)
    for (_, base_round), spare in spares.items():
        assert {task.base_round for cohort in spare.cohorts for task in cohort} == {base_round}


def test_each_ticket_is_drawn_once_a_round_and_no_file_is_left(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    team = [Tickets("team", counters=2) for _ in range(4)]
    for member in team:
        member.unlink()
    assert not list(tmp_path.iterdir())
    with ThreadPoolExecutor(4) as pool:
        drawn = pool.map(lambda member: [member.draw(1, 7) for _ in range(500)], team)
    assert sorted(ticket for tickets in drawn for ticket in tickets) == list(range(2000))
    assert [team[0].draw(0, 7), team[1].draw(1, 8), team[2].draw(1, 8)] == [0, 0, 1]
    assert len({member.token for member in team}) == 1
    assert Tickets("team", counters=2).token != team[0].token


def test_a_host_that_can_share_no_file_joins_no_team(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    assert object.__new__(ClientHost).join_team("team", 2) is None
