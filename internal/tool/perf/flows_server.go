package perf

import (
	"encoding/binary"
	"fmt"
	"io"
	"time"
)

// flowBytes is never written to, so it takes no memory.
var flowBytes [MaxFlow]byte

// serveFlows answers sizes until that fails. Its figures count the bytes written.
func serveFlows(c io.ReadWriter) (*Figures, error) {
	var total Figures
	for start := time.Now(); ; {
		n, err := serveFlow(c)
		total.Bytes += uint64(n)
		if err != nil {
			total.End = max(time.Since(start), 1).Seconds()
			total.BitsPerSecond = 8 * float64(total.Bytes) / total.End
			return &total, err
		}
	}
}

func serveFlow(c io.ReadWriter) (written int, err error) {
	var size uint32
	if err := binary.Read(c, binary.BigEndian, &size); err != nil {
		return 0, err
	}
	switch {
	case size == 0:
		return 0, binary.Write(c, binary.BigEndian, ReadUsage())
	case size > MaxFlow:
		return 0, fmt.Errorf("a flow may have up to %d bytes, not %d", MaxFlow, size)
	}
	return c.Write(flowBytes[:size])
}
