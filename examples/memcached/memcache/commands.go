package memcache

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"
)

// version is that of the protocol, by which clients choose what to send.
const version = "1.6.0-qclimb"

// command is a verb of the protocol.
type command struct {
	least, most int  // arguments
	noreply     bool // may follow the least
	run         func(s *session, verb string, args []string) reply
}

const many = math.MaxInt

var commands = map[string]command{
	"get":       {1, many, false, (*session).get},
	"gets":      {1, many, false, (*session).get},
	"gat":       {1, many, false, (*session).getAndTouch},
	"gats":      {1, many, false, (*session).getAndTouch},
	"set":       {4, 5, true, (*session).store},
	"add":       {4, 5, true, (*session).store},
	"replace":   {4, 5, true, (*session).store},
	"append":    {4, 5, true, (*session).store},
	"prepend":   {4, 5, true, (*session).store},
	"cas":       {5, 6, true, (*session).store},
	"incr":      {2, 3, true, (*session).count},
	"decr":      {2, 3, true, (*session).count},
	"touch":     {2, 3, true, (*session).touch},
	"delete":    {1, 3, true, (*session).delete},
	"flush_all": {0, 2, true, (*session).flushAll},
	"verbosity": {0, 2, true, (*session).verbosity},
	"stats":     {0, 0, false, (*session).stats},
	"version":   {0, many, false, (*session).version},
	"quit":      {0, many, false, (*session).quit},
}

func (s *session) execute(words []string) reply {
	if len(words) == 0 {
		return badCommand
	}
	verb, args := words[0], words[1:]
	c, known := commands[verb]
	if !known || len(args) < c.least || len(args) > c.most {
		return badCommand
	}
	if last := len(args) - 1; c.noreply && last >= c.least && args[last] == "noreply" {
		c.run(s, verb, args[:last])
		return silence
	}
	return c.run(s, verb, args)
}

// get|gets KEY...
func (s *session) get(verb string, keys []string) reply {
	return s.retrieve(keys, verb == "gets", s.cache.get)
}

// gat|gats EXPTIME KEY...
func (s *session) getAndTouch(verb string, args []string) reply {
	expires, err := parseExpiry(args[0])
	if err != nil {
		return badExpiry
	}
	return s.retrieve(args[1:], verb == "gats", func(key string) (item, bool) { return s.cache.touch(key, expires) })
}

func (s *session) retrieve(keys []string, withUnique bool, find func(key string) (item, bool)) reply {
	if slices.ContainsFunc(keys, tooLong) {
		return badFormat
	}
	for _, key := range keys {
		if it, found := find(key); found && !s.over {
			heading := fmt.Sprintf("VALUE %s %d %d", key, it.flags, len(it.value))
			if withUnique {
				heading += fmt.Sprintf(" %d", it.unique)
			}
			s.say(reply(heading + "\r\n" + it.value))
		}
	}
	return end
}

// set|add|replace|append|prepend KEY FLAGS EXPTIME BYTES, or cas KEY FLAGS EXPTIME BYTES UNIQUE
func (s *session) store(verb string, args []string) reply {
	it, size, err := parseItem(verb, args)
	if err != nil || tooLong(it.key) {
		return badFormat
	}
	if size > maxValue {
		if verb == "set" {
			s.cache.delete(it.key) // the client meant to replace it, so it is stale
		}
		s.unwanted = size + len("\r\n")
		return tooLarge
	}
	value, ok := s.readValue(size)
	if !ok {
		return badChunk
	}
	it.value = value
	return s.cache.store(verb, it)
}

// incr|decr KEY DELTA
func (s *session) count(verb string, args []string) reply {
	delta, err := strconv.ParseUint(args[1], 10, 64)
	switch {
	case tooLong(args[0]):
		return badFormat
	case err != nil:
		return badDelta
	case verb == "incr":
		return s.cache.count(args[0], func(n uint64) uint64 { return n + delta }) // wraps
	default:
		return s.cache.count(args[0], func(n uint64) uint64 { return n - min(n, delta) })
	}
}

// touch KEY EXPTIME
func (s *session) touch(_ string, args []string) reply {
	expires, err := parseExpiry(args[1])
	switch {
	case tooLong(args[0]):
		return badFormat
	case err != nil:
		return badExpiry
	}
	if _, found := s.cache.touch(args[0], expires); !found {
		return notFound
	}
	return touched
}

// delete KEY, after which old clients put a 0
func (s *session) delete(_ string, args []string) reply {
	switch {
	case len(args) > 1 && !slices.Equal(args[1:], []string{"0"}):
		return badDelete
	case tooLong(args[0]):
		return badFormat
	case !s.cache.delete(args[0]):
		return notFound
	}
	return deleted
}

// flush_all [EXPTIME]
func (s *session) flushAll(_ string, args []string) reply {
	when, err := parseExpiry(append(args, "0")[0])
	if err != nil {
		return badExpiry
	}
	if when.IsZero() {
		when = time.Now()
	}
	s.cache.flush(when)
	return done
}

// verbosity LEVEL, which changes nothing, since commands are not logged
func (*session) verbosity(_ string, args []string) reply {
	if len(args) == 0 {
		return badCommand
	}
	if _, err := strconv.ParseUint(args[0], 10, 32); err != nil {
		return badFormat
	}
	return done
}

func (*session) version(string, []string) reply { return "VERSION " + version }

func (s *session) quit(string, []string) reply {
	s.over = true
	return silence
}
