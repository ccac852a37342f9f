package status

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/qclimb/qclimb/internal/transport/inspect"
)

// Table is a list as people read it. No cell has a character that is not printable.
type Table struct {
	Title   string
	Columns []Column
	Rows    [][]string
}

// Column is a Table's.
type Column struct {
	Name   string
	Number bool
	Detail bool // a narrow terminal can do without it
}

// Summary is the line above the tables.
func (r *Report) Summary() string {
	return fmt.Sprintf("Connections: %d. Streams: %d.", r.Connections, r.Streams)
}

// Tables returns the listeners, the slowest flows and the connections.
func (r *Report) Tables() []Table {
	return []Table{
		tabulate("Listeners", r.Listeners, listenerFields()),
		tabulate("Slowest recent flows", r.Slowest, flowFields()),
		tabulate(fmt.Sprintf("Connections and streams (%d)", r.Matched), r.Conns, connFields()),
	}
}

type row interface {
	inspect.Listener | inspect.Flow | inspect.Conn
}

type field[R row] struct {
	Column
	cell func(*R) string
}

func text[R row](name string, cell func(*R) string) field[R] {
	return field[R]{Column{Name: name}, cell}
}

func number[R row](name string, cell func(*R) string) field[R] {
	return field[R]{Column{Name: name, Number: true}, cell}
}

func (f field[R]) detail() field[R] {
	f.Detail = true
	return f
}

func tabulate[R row](title string, rows []R, fields []field[R]) Table {
	t := Table{Title: title, Rows: make([][]string, len(rows))}
	for _, f := range fields {
		t.Columns = append(t.Columns, f.Column)
		for i := range rows {
			t.Rows[i] = append(t.Rows[i], Escape(f.cell(&rows[i])))
		}
	}
	return t
}

func listenerFields() []field[inspect.Listener] {
	type listener = inspect.Listener
	return []field[listener]{
		text("Address", func(l *listener) string { return l.Address.String() + when(l.TLS, " TLS") + when(l.Closed, " closed") }),
		number("Open", func(l *listener) string { return strconv.Itoa(l.Open) }),
		number("Unaccepted", func(l *listener) string { return strconv.Itoa(l.Waiting) }),
		number("Buffered", func(l *listener) string { return size(l.Buffered) }),
		number("Refused", func(l *listener) string { return count(l.Refused) }),
		number("Failed TLS", func(l *listener) string { return count(l.FailedHandshakes) }).detail(),
		number("Socket drops", func(l *listener) string { return count(l.SocketDrops) }),
	}
}

func flowFields() []field[inspect.Flow] {
	type flow = inspect.Flow
	return frame(func(f *flow) (*inspect.Identity, *inspect.Waits) { return &f.Identity, &f.Waits },
		number("Size", func(f *flow) string { return size(f.Size) }),
		number("Took", func(f *flow) string { return duration(f.Took) }),
		text("State", func(f *flow) string { return string(f.State) }).detail(),
		number("Ago", func(f *flow) string { return duration(f.Age) }).detail(),
		number("RTT", func(f *flow) string { return duration(f.RTT) }).detail(),
	)
}

func connFields() []field[inspect.Conn] {
	type conn = inspect.Conn
	return frame(func(c *conn) (*inspect.Identity, *inspect.Waits) { return &c.Identity, &c.Waits },
		number("Streams", func(c *conn) string { return when(c.Transport == inspect.Multiplexed, strconv.Itoa(c.Streams)) }).detail(),
		number("Sent", func(c *conn) string { return size(int64(c.Sent)) }).detail(),
		number("Read", func(c *conn) string { return size(int64(c.Received)) }).detail(),
		number("Cwnd", func(c *conn) string { return size(int64(c.Window)) }).detail(),
		number("Granted", func(c *conn) string { return size(c.Credit) }).detail(),
		number("Level", func(c *conn) string { return when(c.Transport != inspect.TCP, strconv.Itoa(c.Level)) }).detail(),
		number("Lost", func(c *conn) string { return count(c.Lost) }).detail(),
		number("RTT", func(c *conn) string { return duration(c.RTT) }),
		number("Backlog", func(c *conn) string { return size(c.Backlog) }),
		text("Held by", func(c *conn) string { return c.Waiting }).detail(),
	)
}

// frame puts a table's own fields among those that flows and connections share. Text of any length comes last.
func frame[R row](parts func(*R) (*inspect.Identity, *inspect.Waits), own ...field[R]) []field[R] {
	id := func(name string, cell func(*inspect.Identity) string) field[R] {
		return text(name, func(r *R) string {
			id, _ := parts(r)
			return cell(id)
		})
	}
	fields := append([]field[R]{
		id("Local", func(id *inspect.Identity) string { return id.Local.String() }).detail(),
		id("Peer", func(id *inspect.Identity) string { return id.Peer.String() }),
		id("Transport", transport).detail(),
	}, own...)
	for i, name := range [...]string{"Window", "Credit", "Reader", "Socket", "Turn"} {
		fields = append(fields, number(name, func(r *R) string {
			_, w := parts(r)
			return duration(w.InOrder()[i])
		}))
	}
	return append(fields, id("Label", func(id *inspect.Identity) string {
		return strings.TrimSpace(id.Label + when(id.Name != "", " ("+id.Name+")"))
	}))
}

func transport(id *inspect.Identity) string {
	if id.Transport == inspect.Plain && id.TLS {
		return "TLS"
	}
	return string(id.Transport) + when(id.Stream != 0, " "+count(id.Stream)) + when(id.TLS, " TLS")
}
