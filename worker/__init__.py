"""The worker: it leases tasks, runs them and reports. Its public interface is `sisifo-worker`."""
