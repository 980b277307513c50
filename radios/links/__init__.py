"""Links that resend: no message is lost or doubled when a connection breaks and is made again."""
