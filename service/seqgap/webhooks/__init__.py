"""Webhooks: subscriptions, the outbox that is filled with each cause, and delivery."""
