"""Delivering the outbox to webhooks and Alertmanager."""
