import pytest

from scld_jax.support.memory import cgroup_headroom


@pytest.mark.parametrize(
    ("entry", "folder", "limit", "held"),
    [
        ("0::", "", "memory.max", "anon"),
        ("4:cpu,memory:", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_jobs_memory_limit_is_found_and_mapped_pages_are_free(
    tmp_path, entry, folder, limit, held
):
    job = tmp_path / "sys/fs/cgroup" / folder / "slurm/job_1"
    (job / "step_0").mkdir(parents=True)
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"{entry}/slurm/job_1/step_0\n")
    (job / "step_0" / limit).write_text("max\n")
    (job / limit).write_text("1000\n")
    (job / "memory.stat").write_text(f"file_mapped 600\n{held} 300\n")
    assert list(cgroup_headroom(tmp_path)) == [700]
