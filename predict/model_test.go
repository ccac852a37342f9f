package predict

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/predict/internal/model"
	"github.com/qclimb/qclimb/predict/internal/synthetic"
)

func TestEmbeddedModelIsWhatGoGenerateMakes(t *testing.T) {
	if testenv.Race {
		t.Skip("too slow under the race detector, which sees training in smaller tests")
	}
	m, err := synthetic.Model(t.Context())
	require.NoError(t, err)
	assert.True(t, bytes.Equal(embeddedBytes, m.Encode()), "run go generate ./predict")
	assert.Less(t, len(embeddedBytes), 200_000)
}

// Users keep models like this one. Never regenerate these two files: add others beside them.
func TestVersion1ModelKeepsItsMeaning(t *testing.T) {
	m, err := Load("testdata/v1.model")
	require.NoError(t, err)
	file, err := os.ReadFile("testdata/v1.model")
	require.NoError(t, err)
	assert.Equal(t, file, stored(t, m))

	table, err := os.ReadFile("testdata/v1.txt")
	require.NoError(t, err)
	var flows []Flow
	var want []Prediction
	for _, line := range strings.Split(strings.TrimSpace(string(table)), "\n")[1:] {
		var f Flow
		var p Prediction
		_, err := fmt.Sscan(line, &f.Time, &f.Peer, &f.Size, &p.Lower, &p.Upper)
		require.NoError(t, err)
		p.Size = f.Size
		flows, want = append(flows, f), append(want, p)
	}
	got := m.Replay(flows)
	for i := range got {
		got[i].Trusted, got[i].SafeLower, got[i].SafeUpper = false, 0, 0 // the guard is no part of the format
	}
	require.NotEmpty(t, want)
	assert.Equal(t, want, got)
}

// The same goes for these two.
func TestVersion2ModelKeepsItsMeaning(t *testing.T) {
	file, err := os.ReadFile("testdata/v2.model")
	require.NoError(t, err)
	m, err := Parse(file)
	require.NoError(t, err)
	assert.Equal(t, file, stored(t, m))

	table, err := os.ReadFile("testdata/v2.txt")
	require.NoError(t, err)
	var flows []Flow
	var want, got [][2]int64
	for _, line := range strings.Split(strings.TrimSpace(string(table)), "\n")[1:] {
		var f Flow
		var bounds [2]int64
		_, err := fmt.Sscanf(line, "%d %s %d %d %d %q %d %d", &f.Time, &f.Peer, &f.Size, &f.FirstWrite, &f.Request, &f.Label, &bounds[0], &bounds[1])
		require.NoError(t, err)
		flows, want = append(flows, f), append(want, bounds)
	}
	for _, p := range m.Replay(flows) {
		got = append(got, [2]int64{p.Lower, p.Upper})
	}
	require.NotEmpty(t, want)
	assert.Equal(t, want, got)
}

func TestAModelThatNeedsNoHintsIsStoredAsVersion1(t *testing.T) {
	assert.Equal(t, "qclimbRF\x00\x01", string(stored(t, mustTrain(t, mixedTraffic(500), TrainOptions{Trees: 1}))[:10]))
	assert.Equal(t, "qclimbRF\x00\x02", string(stored(t, mustTrain(t, hintedTraffic(500), TrainOptions{Trees: 1}))[:10]))
}

func TestParseKeepsNoReferenceToItsInput(t *testing.T) {
	data := stored(t, nil)
	m, err := Parse(data)
	require.NoError(t, err)
	clear(data)
	assert.True(t, bytes.Equal(embeddedBytes, stored(t, m)))
	_, err = Parse(data)
	require.EqualError(t, err, "predict: not a qclimb model")
}

func TestLoadNamesTheFileAndTheCause(t *testing.T) {
	path := filepath.Join(t.TempDir(), "flows.model")
	_, err := Load(path)
	require.ErrorIs(t, err, fs.ErrNotExist)

	require.NoError(t, os.WriteFile(path, embeddedBytes[:1000], 0o600))
	_, err = Load(path)
	require.ErrorContains(t, err, path+": damaged model")

	require.NoError(t, os.Truncate(path, model.MaxSize+1))
	_, err = Load(path)
	require.ErrorContains(t, err, "larger than 64 MiB")
}
