from edge.rate_limit import RateLimiter


def test_a_burst_is_followed_by_the_steady_rate():
    now_s = 0
    limiter = RateLimiter(6, lambda: now_s, burst=2)
    assert [limiter.take() for _ in range(4)] == [0, 0, 10, 10]
    assert limiter.take("another") == 0
    now_s = 10
    assert [limiter.take(), limiter.take()] == [0, 10]
    now_s = 1000
    assert [limiter.take() for _ in range(3)] == [0, 0, 10]


def test_only_the_latest_thousand_clients_are_remembered():
    limiter = RateLimiter(1, lambda: 0)
    assert not any(limiter.take(str(client)) for client in range(1001))
    assert (limiter.take("1"), limiter.take("0")) == (60, 0)
