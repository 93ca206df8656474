from probmodels.core.kernels import cached_njit


def test_a_kernel_runs_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise OSError("Read-only file system")

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)

    @cached_njit(nogil=True)
    def double(x):
        return 2 * x

    assert double(21) == 42
    assert double.stats.cache_path is None
