from experiments.bench.reading import measure


def test_the_suite_reads_back_what_it_wrote():
    seconds, memory, growth = measure(homes=4, days=3)
    assert "576 rows" in seconds.name
    assert 0.01 < memory.value < 2
    assert growth.value > 0
