package memcache

// reply is the last line of the answer to a command.
type reply string

const (
	silence reply = ""

	stored    reply = "STORED"
	notStored reply = "NOT_STORED"
	exists    reply = "EXISTS"
	notFound  reply = "NOT_FOUND"
	deleted   reply = "DELETED"
	touched   reply = "TOUCHED"
	done      reply = "OK"
	end       reply = "END"

	// Clients match on these errors, so they are memcached's to the letter.
	badCommand reply = "ERROR"
	badFormat  reply = "CLIENT_ERROR bad command line format"
	badDelete  reply = badFormat + ".  Usage: delete <key> [noreply]"
	badChunk   reply = "CLIENT_ERROR bad data chunk"
	badExpiry  reply = "CLIENT_ERROR invalid exptime argument"
	badDelta   reply = "CLIENT_ERROR invalid numeric delta argument"
	notNumeric reply = "CLIENT_ERROR cannot increment or decrement non-numeric value"
	tooLarge   reply = "SERVER_ERROR object too large for cache"

	// Here memcached hangs up without a word.
	lineTooLong reply = "CLIENT_ERROR line too long"
)
