package perf

import "fmt"

const reportVersion = 1

// Report is a client's account of a test.
type Report struct {
	Version     int       `json:"version"`
	Server      string    `json:"server"`
	Mode        Mode      `json:"mode"`
	Connections int       `json:"connections"`
	Size        int       `json:"size_bytes,omitempty"`
	Intervals   []Figures `json:"intervals"`
	Total       Figures   `json:"total"`
	Error       string    `json:"error,omitempty"`
}

// Served is a server's account of one connection.
type Served struct {
	Version int      `json:"version"`
	Client  string   `json:"client"`
	TCP     bool     `json:"tcp,omitempty"`
	Mode    Mode     `json:"mode,omitempty"`
	Figures *Figures `json:"total,omitempty"`
	Error   string   `json:"error,omitempty"`
}

// Figures cover a span of time, over all connections.
type Figures struct {
	Start         float64     `json:"start_s"`
	End           float64     `json:"end_s"`
	Bytes         uint64      `json:"bytes"`
	BitsPerSecond float64     `json:"bits_per_second"`
	Sender        *Sender     `json:"sender,omitempty"`
	RoundTrips    *RoundTrips `json:"round_trips,omitempty"`
}

// Sender is what only the sending end knows.
type Sender struct {
	Retransmissions uint64 `json:"retransmissions"`
	MarkedBytes     uint64 `json:"marked_bytes"`
	WindowBytes     uint64 `json:"window_bytes"` // at the span's end
}

// RoundTrips has times in microseconds, which are nil if the count is zero.
type RoundTrips struct {
	Count     uint64   `json:"count"`
	PerSecond float64  `json:"per_second"`
	Min       *float64 `json:"min_us"`
	Median    *float64 `json:"median_us"`
	P99       *float64 `json:"p99_us"`
	Max       *float64 `json:"max_us"`
}

// Heading names the columns of [Figures.Row].
func (m Mode) Heading() string {
	if m == RoundTrip {
		return fmt.Sprintf("%-13s %10s %10s %10s %10s %10s", "Seconds", "Trips/s", "Min µs", "Median µs", "p99 µs", "Max µs")
	}
	heading := fmt.Sprintf("%-13s %10s %10s", "Seconds", "MB", "Mbit/s")
	if m == Send {
		heading += fmt.Sprintf(" %10s %10s %10s", "Resent", "Marked MB", "Window KB")
	}
	return heading
}

// Row is one line of a table.
func (f Figures) Row() string {
	span := fmt.Sprintf("%.2f-%.2f", f.Start, f.End)
	if r := f.RoundTrips; r != nil {
		row := fmt.Sprintf("%-13s %10.1f", span, r.PerSecond)
		if r.Count > 0 {
			row += fmt.Sprintf(" %10.1f %10.1f %10.1f %10.1f", *r.Min, *r.Median, *r.P99, *r.Max)
		}
		return row
	}
	row := fmt.Sprintf("%-13s %10.2f %10.2f", span, float64(f.Bytes)/1e6, f.BitsPerSecond/1e6)
	if s := f.Sender; s != nil {
		row += fmt.Sprintf(" %10d %10.2f %10.0f", s.Retransmissions, float64(s.MarkedBytes)/1e6, float64(s.WindowBytes)/1e3)
	}
	return row
}

func (s Served) String() string {
	line := s.Client + ":"
	if s.TCP {
		line = s.Client + " over TCP:"
	}
	if f := s.Figures; f != nil {
		verb := "received"
		if f.Sender != nil || s.Mode == Flows {
			verb = "sent"
		}
		line += fmt.Sprintf(" %s %.2f MB in %.2f s, %.2f Mbit/s", verb, float64(f.Bytes)/1e6, f.End, f.BitsPerSecond/1e6)
		if f.Sender != nil {
			line += fmt.Sprintf(", %d packets resent, %.2f MB marked", f.Sender.Retransmissions, float64(f.Sender.MarkedBytes)/1e6)
		}
	}
	if s.Error != "" {
		line += " error: " + s.Error
	}
	return line
}
