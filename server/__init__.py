"""The work queue. Its public interface is `sisifo-server`, `sisifo-monitor` and the HTTP API."""
