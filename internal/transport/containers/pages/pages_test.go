package pages

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPiecesInAnyOrderReadBackAndDrainToNothing(t *testing.T) {
	stream := make([]byte, 40*Size)
	source := rand.NewChaCha8([32]byte{})
	_, _ = source.Read(stream)
	random := rand.New(source)
	var b Buffer
	for offset := 0; offset < len(stream); {
		length := min(1+random.IntN(4*Size>>random.IntN(12)), len(stream)-offset)
		split := offset + random.IntN(length)
		b.WriteAt(stream[split:offset+length], int64(split))
		b.WriteAt(stream[offset:split], int64(offset))
		require.GreaterOrEqual(t, b.Held(), length)

		b.Discard(int64(split))
		require.Less(t, b.Held(), offset+length-split+2*Size+Small)
		got := make([]byte, offset+length-split)
		b.ReadAt(got, int64(split))
		require.Equal(t, stream[split:offset+length], got)

		offset += length
		b.Discard(int64(offset))
		require.Zero(t, b.Held())
	}
}
