"""Gates chained into programs with their phases tracked, and the measurements that test them."""
