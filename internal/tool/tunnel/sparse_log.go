package tunnel

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const sparseInterval = 10 * time.Second

// sparseLog warns of what strangers can cause at will, once in each sparseInterval at most.
type sparseLog struct {
	mu    sync.Mutex
	next  time.Time
	total int64
}

func (s *sparseLog) warn(ctx context.Context, log *slog.Logger, message string, facts ...slog.Attr) {
	level, total := s.count(time.Now())
	log.LogAttrs(ctx, level, message, append(facts, slog.Int64("total", total))...)
}

// count leaves the events between two warnings to --verbose.
func (s *sparseLog) count(now time.Time) (level slog.Level, total int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.total++
	if now.Before(s.next) {
		return slog.LevelDebug, s.total
	}
	s.next = now.Add(sparseInterval)
	return slog.LevelWarn, s.total
}
