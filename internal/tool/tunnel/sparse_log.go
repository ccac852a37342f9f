package tunnel

import (
	"log/slog"
	"sync"
	"time"
)

const sparseInterval = 10 * time.Second

// sparseLog is for what strangers can cause at will. It warns once in each sparseInterval, and leaves the rest to --verbose.
type sparseLog struct {
	mu   sync.Mutex
	next time.Time
}

func (s *sparseLog) level(now time.Time) slog.Level {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now.Before(s.next) {
		return slog.LevelDebug
	}
	s.next = now.Add(sparseInterval)
	return slog.LevelWarn
}
