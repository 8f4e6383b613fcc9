"""The search for tariffs with a slope, under which demand moves smoothly with the prices."""
