"""The engine that runs nodes as Ray actors. Nothing else imports Ray."""
