"""Executors turn trials into solutions."""
