"""One module a revision, numbered in order. `stream_app.store.schema.HEAD` names the last."""
