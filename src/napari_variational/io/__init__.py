"""Image files and recipes. Internal: the public interface is `compute` and the command."""
