"""The memory and cores that a container, a cluster's scheduler or `ulimit` leaves us."""

import psutil
import pytest

import jsvar
from jsvar._runtime import cgroups, memory, parallel

MB = 10**6
V2 = "30 25 0:26 {root} {mount} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = "36 32 0:33 {root} {mount} rw - cgroup cgroup rw,cpu,cpuacct,memory"


@pytest.fixture
def confine(tmp_path, monkeypatch):
    """Puts the process in a made-up control group, whose tree holds `files`."""

    def confined(mounted, group, files, root="/"):
        mount = tmp_path / "tree"
        for name, text in files.items():
            (mount / name).parent.mkdir(parents=True, exist_ok=True)
            (mount / name).write_text(f"{text}\n")
        listed = "0:" if mounted == V2 else "5:pids:/other\n4:cpu,cpuacct,memory"
        (tmp_path / "cgroup").write_text(f"{listed}:{group}\n")
        (tmp_path / "mountinfo").write_text(mounted.format(root=root, mount=mount))
        monkeypatch.setattr(cgroups, "PROCESS", tmp_path)

    return confined


def test_a_limit_on_a_slurm_job_binds_its_task_and_cached_files_are_free(confine):
    files = {
        "slurm/memory.max": 900 * MB,
        "slurm/memory.current": 100 * MB,
        "slurm/job_7/memory.max": 100 * MB,
        "slurm/job_7/memory.current": 90 * MB,
        "slurm/job_7/memory.stat": f"anon 1\nactive_file {20 * MB}\ninactive_file {40 * MB}",
        "slurm/job_7/step_0/task_0/memory.max": "max",
        "slurm/job_8/memory.max": 1,
    }
    confine(V2, "/slurm/job_7/step_0/task_0", files)
    assert memory.available_memory() == 70 * MB
    var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
    with pytest.raises(jsvar.ResourceError, match="only 70 MB"):
        jsvar.sample(var, jsvar.Recursive(), draws=10**6, seed=0)


@pytest.mark.parametrize(("root", "folder"), [("/", "docker/abc/"), ("/docker/abc", "")])
def test_version_1_is_read_from_outside_and_inside_a_container(confine, root, folder):
    files = {
        "memory.limit_in_bytes": 9223372036854771712,
        f"{folder}memory.limit_in_bytes": 100 * MB,
        f"{folder}memory.usage_in_bytes": 50 * MB,
        f"{folder}memory.stat": f"inactive_file 1\ntotal_inactive_file {10 * MB}",
    }
    confine(V1, "/docker/abc", files, root)
    assert memory.available_memory() == 60 * MB


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="only Linux enforces it")
@pytest.mark.parametrize(("name", "measure"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit_is_heeded(name, measure):
    process, kind = psutil.Process(), getattr(psutil, name)
    earlier = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), measure) + 500 * MB, earlier[1]))
    try:
        available = memory.available_memory()
    finally:
        process.rlimit(kind, earlier)
    assert 400 * MB < available < 600 * MB


@pytest.mark.parametrize(
    ("mounted", "files", "cores"),
    [
        (V2, {"pod/cpu.max": "250000 100000", "pod/app/cpu.max": "max 100000"}, 3),
        (V2, {"pod/cpu.max": "800000 100000", "pod/app/cpu.max": "10000 100000"}, 1),
        (V2, {"pod/app/cpu.max": "9900000 100000"}, 64),
        (V1, {"pod/cpu.cfs_quota_us": 200000, "pod/cpu.cfs_period_us": 50000}, 4),
        (V1, {"pod/cpu.cfs_quota_us": -1, "pod/cpu.cfs_period_us": 100000}, 64),
        ("no such table", {}, 64),
    ],
)
def test_a_cpu_quota_caps_the_threads(confine, monkeypatch, mounted, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    confine(mounted, "/pod/app", files)
    assert parallel.thread_count() == cores + 1
