"""The job's limits are the machine's, and running out gives Vulkan's own error."""

import math
import platform
import secrets

import pytest

from pumice.kernels.process.cgroups import Cgroups
from support.processes import complaints, run_python


@pytest.mark.parametrize(
    ("task", "mebibytes"), [("few_addresses", 4096), ("few_addresses", 1024), ("little_data", 256)]
)
def test_32_threads_are_cut_down_to_what_fits(guest, task, mebibytes):
    assert guest(task, mebibytes, PUMICE_THREADS=32).stderr == ""


def test_workers_make_room_for_device_memory(guest):
    assert guest("workers_make_room", PUMICE_THREADS=32).stderr == ""


def test_workers_take_only_a_share_of_the_threads_allowed():
    script = """
        import resource
        from pumice.kernels.process.threads import spare_threads
        for most in (3, 24, 4000):
            resource.setrlimit(resource.RLIMIT_NPROC, (most, resource.getrlimit(resource.RLIMIT_NPROC)[1]))
            print(spare_threads())
    """
    assert run_python(script, PUMICE_THREADS=32).stdout.split() == ["0", "5", "31"]


def test_a_submission_without_room_for_its_thread_can_be_made_again(guest):
    (said,) = complaints(guest("no_room_for_queue", PUMICE_THREADS=1))
    assert "vkQueueSubmit: out of host memory. cannot start a thread" in said


@pytest.mark.parametrize("work", ["draw", "compile"])
def test_recording_without_room_leaves_the_device_usable(guest, work):
    done = guest("no_room_to_record", secrets.randbits(30), WORK=work, PUMICE_THREADS=1)
    assert done.stderr.startswith("pumice: error: vkEndCommandBuffer: out of host memory")
    assert done.stderr.count("\n") == 1


def test_a_limit_on_files_raises_no_signal(guest, tmp_path):
    (said,) = complaints(guest("small_files", PUMICE_CACHE=tmp_path, PUMICE_THREADS=1))
    assert "4096 bytes pass the limit" in said


def test_the_heap_and_the_budget_fit_what_is_left(guest):
    heap, budget = map(int, guest("print_heap", 1024).stdout.split())
    assert 800 < heap < 1024 and 500 < budget <= heap - 256


@pytest.mark.parametrize("task", ["small_thread", "fiber"])
def test_a_small_stack_will_do_even_to_compile(guest, task, tmp_path):
    kibibytes = 64 if platform.machine() == "x86_64" else 128  # the least that a thread can have
    assert guest(task, kibibytes, PUMICE_CACHE=tmp_path, PUMICE_THREADS=1).stderr == ""


def test_code_from_a_plain_run_is_not_used_under_valgrind(guest, tmp_path):
    """It hides AVX-512 from the program, but not from /proc/cpuinfo."""
    for tool in ((), ("valgrind", "--quiet", "--tool=none")):
        assert guest("compute_once", under=tool, PUMICE_CACHE=tmp_path).stderr == ""


def cgroups_of(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(str(text))
    return Cgroups(str(folder / "self"), str(folder / "usual"))


def test_the_tightest_group_of_version_2_counts(tmp_path):
    groups = cgroups_of(
        tmp_path,
        {
            "self/cgroup": "0::/outer/inner",
            "usual/outer/cpu.max": "150000 100000",
            "usual/outer/memory.max": 1000,
            "usual/outer/memory.current": 900,
            "usual/outer/memory.stat": "anon 600\nactive_file 100\ninactive_file 200",
            "usual/outer/pids.max": 50,
            "usual/outer/pids.current": 30,
            "usual/outer/inner/cpu.max": "max 100000",
            "usual/outer/inner/memory.max": 500,
            "usual/outer/inner/memory.current": 10,
            "usual/outer/inner/pids.max": "max",
        },
    )
    assert (groups.cpus(), groups.memory_left(), groups.threads_left()) == (1.5, 400, 20)


def test_version_1_in_a_container_that_sees_only_its_own_group(tmp_path):
    groups = cgroups_of(
        tmp_path,
        {
            "self/cgroup": "4:memory:/box/7/job\n2:cpu,cpuacct:/box/7\n1:pids:/",
            "self/mountinfo": f"9 8 0:3 /box/7 {tmp_path}/mounted rw shared:1 - cgroup none rw,memory",
            "mounted/memory.limit_in_bytes": 9223372036854771712,
            "mounted/job/memory.limit_in_bytes": 1000,
            "mounted/job/memory.usage_in_bytes": 700,
            "mounted/job/memory.stat": "active_file 1\ntotal_active_file 50\ntotal_inactive_file 0",
            "usual/cpu,cpuacct/cpu.cfs_quota_us": 300000,
            "usual/cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
    )
    assert (groups.cpus(), groups.memory_left(), groups.threads_left()) == (3, 350, math.inf)
