import threading

from scld_jax.support.jobs import Jobs


def test_a_job_runs_its_own_jobs_in_its_thread():
    jobs = Jobs(threads=2)

    def threads_of(_):
        return {threading.get_ident(), *jobs(lambda _: threading.get_ident(), range(4))}

    for threads in jobs(threads_of, range(2)):
        assert len(threads) == 1
        assert threading.get_ident() not in threads
