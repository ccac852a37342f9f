package metrics

import (
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/qclimb/qclimb/conn"
)

// A series is one exported number, and how to read one source's part of it.
type series[S stats] struct {
	desc   *prometheus.Desc
	labels []string
	kind   prometheus.ValueType
	read   func(*S) uint64
	per    float64 // how many of what it reads make one of its unit
}

func counter[S stats](name, help string, read func(*S) uint64) series[S] {
	return series[S]{prometheus.NewDesc("qclimb_"+name+"_total", help, nil, nil), nil, prometheus.CounterValue, read, 1}
}

func gauge[S stats](name, help string, read func(*S) uint64) series[S] {
	return series[S]{prometheus.NewDesc("qclimb_"+name, help, nil, nil), nil, prometheus.GaugeValue, read, 1}
}

func connSeries() []series[connStats] {
	all := []series[connStats]{
		gauge("open_connections", "Connections now open.", func(*connStats) uint64 { return 1 }),
		counter("connections", "Connections opened.", func(*connStats) uint64 { return 1 }),
		gauge("open_tcp_connections", "Open connections that are plain TCP.", countTCP),
		counter("tcp_connections", "Connections opened that are plain TCP.", countTCP),
		gauge("open_multiplexed_connections", "Open connections that are streams of a shared one.", countMultiplexed),
		counter("multiplexed_connections", "Connections opened that are streams of a shared one.", countMultiplexed),
		gauge("open_tls_connections", "Open connections that are encrypted.", countTLS),
		counter("tls_connections", "Connections opened that are encrypted.", countTLS),
		counter("sent_bytes", "Stream bytes sent, not counting retransmissions.",
			func(s *connStats) uint64 { return s.BytesSent }),
		counter("acked_bytes", "Stream bytes that peers have received in order.",
			func(s *connStats) uint64 { return s.BytesAcked }),
		counter("received_bytes", "Stream bytes that Read has returned.",
			func(s *connStats) uint64 { return s.BytesReceived }),
		counter("marked_bytes", "Bytes sent that arrived with an ECN mark.",
			func(s *connStats) uint64 { return s.BytesMarked }),
		counter("sent_packets", "Packets sent, of every kind.",
			func(s *connStats) uint64 { return s.PacketsSent }),
		counter("received_packets", "Packets received.",
			func(s *connStats) uint64 { return s.PacketsReceived }),
		counter("refused_packets", "Packets that were malformed, stray, forged, replayed or beyond a limit.",
			func(s *connStats) uint64 { return s.PacketsRefused }),
		counter("lost_packets", "Data packets taken for lost.",
			func(s *connStats) uint64 { return s.PacketsLost }),
		counter("retransmissions", "Data packets sent again.",
			func(s *connStats) uint64 { return s.Retransmissions }),
		counter("spurious_retransmissions", "Retransmissions that the peer already had.",
			func(s *connStats) uint64 { return s.SpuriousRetransmissions }),
		counter("probes", "Packets sent to ask for an acknowledgement.",
			func(s *connStats) uint64 { return s.Probes }),
		counter("timeouts", "Losses that no gap revealed.",
			func(s *connStats) uint64 { return s.Timeouts }),
		counter("flows", "Outgoing flows begun.",
			func(s *connStats) uint64 { return s.Flows }),
		counter("predicted_flows", "Flows for which the forest's bounds were trusted.",
			func(s *connStats) uint64 { return s.FlowsPredicted }),
	}
	byLevel := prometheus.NewDesc("qclimb_sent_data_packets_total", "Data packets sent at each level; 0 is the best.", []string{"level"}, nil)
	for level := range len(conn.Stats{}.PacketsByLevel) {
		read := func(s *connStats) uint64 { return s.PacketsByLevel[level] }
		all = append(all, series[connStats]{byLevel, []string{strconv.Itoa(level)}, prometheus.CounterValue, read, 1})
	}
	return append(all, waitSeries()...)
}

// waitSeries counts in microseconds. Nanoseconds would overflow in days, if many streams were waiting.
func waitSeries() []series[connStats] {
	byCause := prometheus.NewDesc("qclimb_wait_seconds_total", "Time for which written bytes could not leave, by cause.", []string{"cause"}, nil)
	wait := func(cause string, waited func(*connStats) time.Duration) series[connStats] {
		read := func(s *connStats) uint64 { return uint64(waited(s).Microseconds()) }
		return series[connStats]{byCause, []string{cause}, prometheus.CounterValue, read, 1e6}
	}
	return []series[connStats]{
		wait("window", func(s *connStats) time.Duration { return s.WindowWait }),
		wait("credit", func(s *connStats) time.Duration { return s.CreditWait }),
		wait("reader", func(s *connStats) time.Duration { return s.ReaderWait }),
		wait("socket", func(s *connStats) time.Duration { return s.SocketWait }),
		wait("turn", func(s *connStats) time.Duration { return s.TurnWait }),
	}
}

func countTCP(s *connStats) uint64 { return oneIf(s.TCP) }

func countMultiplexed(s *connStats) uint64 { return oneIf(s.Multiplexed) }

func countTLS(s *connStats) uint64 { return oneIf(s.tls) }

func oneIf(holds bool) uint64 {
	if holds {
		return 1
	}
	return 0
}

func listenerSeries() []series[conn.ListenerStats] {
	return []series[conn.ListenerStats]{
		counter("listener_admitted_connections", "Handshakes completed.",
			func(s *conn.ListenerStats) uint64 { return s.ConnsAdmitted }),
		counter("listener_refused_dials", "Handshake packets turned away by MaxConns, Close or a mismatch of Config.TLS.",
			func(s *conn.ListenerStats) uint64 { return s.DialsRefused }),
		counter("listener_successful_handshakes", "TLS handshakes that succeeded.",
			func(s *conn.ListenerStats) uint64 { return s.HandshakesSucceeded }),
		counter("listener_failed_handshakes", "TLS handshakes that failed or timed out.",
			func(s *conn.ListenerStats) uint64 { return s.HandshakesFailed }),
		counter("listener_dropped_packets", "Packets that were malformed, stray, or turned away by Backlog.",
			func(s *conn.ListenerStats) uint64 { return s.PacketsDropped }),
		counter("listener_socket_drops", "Datagrams or GRO trains that the kernel dropped, nearly always for a full receive buffer.",
			func(s *conn.ListenerStats) uint64 { return s.SocketDrops }),
		gauge("listener_open_connections", "Connections that count towards MaxConns.",
			func(s *conn.ListenerStats) uint64 { return uint64(s.ConnsOpen) }),
		gauge("listener_waiting_connections", "Connections that wait for Accept.",
			func(s *conn.ListenerStats) uint64 { return uint64(s.ConnsWaiting) }),
		gauge("listener_buffered_bytes", "Bytes that count towards MaxBufferedBytes.",
			func(s *conn.ListenerStats) uint64 { return uint64(s.BufferedBytes) }),
	}
}
