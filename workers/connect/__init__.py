"""Running a site: readings from its sources, through a journal, to a monitor or a cluster.

```text
sources -> Outlet -> Inbox -> Journal -> EmbeddedLane or ClusterLane
```

Each source has a thread. It is told that its readings are safe only once they are in the journal,
in the archive, and an entry leaves the journal only once a checkpoint or Kafka holds its readings.
"""
