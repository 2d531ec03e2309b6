# An experiment's design, as `seqgap replay` and POST /v1/experiments take it.
key: checkout
variants: [control, one-click]
metrics:
  - {id: conversion, event: order, lift: 0.05}
  - {id: errors, event: error, kind: count, role: guardrail, direction: down, margin: 0.1}
