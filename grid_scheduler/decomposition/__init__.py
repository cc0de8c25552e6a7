"""The asynchronous decomposition of docs/scheduler.md: coordinator, jobs and workers."""
