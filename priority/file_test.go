package priority_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/priority"
)

const goldenPath = "testdata/policy-v1.json"

var goldenPolicy = priority.Policy{
	Queues: 3, Thresholds: []int64{16384, 5e9}, DSCP: []uint8{46, 24, 0}, Slack: -1,
	IdleGap: 500 * time.Microsecond, Aging: 1500 * time.Millisecond, HostQueues: 8,
	IgnoreWriteLength: true, IgnorePredictions: true,
}

func golden(t testing.TB) string {
	file, err := os.ReadFile(goldenPath)
	require.NoError(t, err)
	return strings.ReplaceAll(string(file), "\r\n", "\n")
}

func gzipped(t testing.TB, text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write([]byte(text))
	require.NoError(t, errors.Join(err, w.Close()))
	return packed.String()
}

func wide(order binary.AppendByteOrder, text string) string {
	var file []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		file = order.AppendUint16(file, unit)
	}
	return string(file)
}

func ExampleParse() {
	policy, err := priority.Parse([]byte(`{"version": 1, "thresholds": [100000], "idle_gap": "5ms"}`))
	fmt.Println(policy.Thresholds, policy.IdleGap, err)

	_, err = priority.Parse([]byte(`{"version": 1, "queues": 9}`))
	fmt.Println(err)
	// Output:
	// [100000] 5ms <nil>
	// priority: line 1: queues: 9 queues; there must be 1 to 8
}

func ExampleFormat() {
	file, _ := priority.Format(priority.Policy{Thresholds: []int64{10_000, 1_000_000}})
	fmt.Printf("%s", file)
	// Output:
	// {
	//   "version": 1,
	//   "thresholds": [10000, 1000000]
	// }
}

func TestTheGoldenFileCoversEveryField(t *testing.T) {
	for field, value := range reflect.ValueOf(goldenPolicy).Fields() {
		assert.False(t, value.IsZero(), "the policy file lacks %s", field.Name)
	}
	loaded, err := priority.Load(goldenPath)
	require.NoError(t, err)
	assert.Equal(t, goldenPolicy, loaded)
	file, err := priority.Format(goldenPolicy)
	require.NoError(t, err)
	assert.Equal(t, golden(t), string(file))
}

func TestFormatRefusesWhatWouldNotLoad(t *testing.T) {
	_, err := priority.Format(priority.Policy{Queues: 9})
	assert.ErrorContains(t, err, "9 queues")
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	text := golden(t)
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	for name, file := range map[string]string{
		"BOM and CRLF":      "\ufeff" + crlf,
		"UTF-16LE":          wide(binary.LittleEndian, "\ufeff"+crlf),
		"UTF-16BE unmarked": wide(binary.BigEndian, text),
		"gzip":              gzipped(t, text),
		"key case":          strings.NewReplacer("idle_gap", "IdleGap", "dscp", "DSCP", "version", "Version", "host_", "HOST-").Replace(text),
		"templated numbers": strings.NewReplacer("5000000000", "5e+09", "16384", "16384.0", "500us", "500 µs").Replace(text),
		"comment":           strings.Replace(text, "{", `{"comment": "rack 7",`, 1),
		"at the limit":      text + strings.Repeat("\n", 64<<10-len(text)),
	} {
		got, err := priority.Parse([]byte(file))
		require.NoError(t, err, name)
		assert.Equal(t, goldenPolicy, got, name)
	}
}

func TestErrorsNameTheLineAndTheCause(t *testing.T) {
	with := func(lines string) string { return "{\r\n\"version\": 1,\r\n" + lines + "\r\n}" }
	for _, tc := range []struct{ file, want string }{
		{" \n", "line 1: the file is empty"},
		{"{}", "line 1: there is no version"},
		{"\n[1]", "line 2: a policy is a JSON object"},
		{"{\"novel\": 1,\n\"version\": 2}", "line 2: version 2 is newer"},
		{`{"version": "1"}`, `line 1: the version must be the number 1, not "1"`},
		{`{"version": 0}`, "the version must be the number 1, not 0"},
		{"{\n\"version\": 1,\n", "line 2: the file ends too soon"},
		{with(`"queues": 2`) + "\n{}", `line 5: "{}" follows the end`},
		{with(`"VERSION": 1`), `line 3: "VERSION" was already given on line 2`},
		{with("\"idle_gap\": 0,\n\"IdleGap\": 0"), `line 4: "IdleGap" was already given on line 3`},
		{with(`"treshold": 1`), `line 3: unknown key "treshold": the keys are version, comment, queues, thresholds`},
		{with(`"queues": 2,`), "line 4: JSON allows no comma before '}'"},
		{with(`// two`), "line 3: JSON has no comments"},
		{with(`“queues”: 2`), "line 3: JSON needs straight double quotes"},
		{with("\u00a0"), "line 3: not valid JSON: unexpected character U+00A0"},
		{with(`"queues" 2`), "line 3: not valid JSON"},
		{with(`"queues": null`), "line 3: queues: null must be a whole number"},
		{with(`"slack": 1.000`), "line 3: slack: 1.000 must be a whole number"},
		{with(`"slack": "4KB"`), `line 3: slack: "4KB" must be a whole number`},
		{with(`"slack": 9223372036854775808`), "out of range"},
		{with(`"dscp": [256]`), "line 3: dscp: 256 is out of range"},
		{with(`"dscp": [64]`), "line 3: dscp: DSCP 64 is above 63"},
		{with(`"dscp": []`), "line 3: dscp: 0 queues"},
		{with(`"thresholds": null`), "line 3: thresholds: null must be a list"},
		{with(`"thresholds": [2, 1]`), "line 3: thresholds: thresholds must be positive and rising"},
		{with("\"queues\": 3,\n\"thresholds\": [1]"), "line 4: thresholds: 3 queues need 2 thresholds"},
		{with(`"aging": 10`), "line 3: aging: 10 must be a duration with a unit"},
		{with(`"aging": "-1s"`), "must not be negative"},
		{with(`"host_queues": 1`), "line 3: host_queues: 1 host queues"},
		{with(`"ignore_predictions": "yes"`), `line 3: ignore_predictions: "yes" must be true or false`},
		{strings.Repeat("\n", 64<<10+1), "limit of 64 KiB"},
		{gzipped(t, strings.Repeat("\n", 1<<20)), "limit of 64 KiB"},
	} {
		got, err := priority.Parse([]byte(tc.file))
		require.ErrorContains(t, err, tc.want)
		assert.Zero(t, got)
	}
}

func TestNoHalfWrittenFileLoads(t *testing.T) {
	text := strings.TrimSpace(golden(t))
	for _, file := range []string{text, gzipped(t, text), wide(binary.LittleEndian, "\ufeff"+text)} {
		for n := range len(file) {
			_, err := priority.Parse([]byte(file[:n]))
			require.Error(t, err, "%q", file[:n])
		}
	}
}

func TestLoadNamesTheFile(t *testing.T) {
	dir := t.TempDir()
	_, err := priority.Load(dir)
	require.ErrorContains(t, err, dir+" is not a regular file")

	path := filepath.Join(dir, "policy.json")
	_, err = priority.Load(path)
	require.ErrorIs(t, err, os.ErrNotExist)

	require.NoError(t, os.WriteFile(path, []byte(golden(t)+strings.Repeat("\n", 64<<10)), 0o600))
	_, err = priority.Load(path)
	assert.ErrorContains(t, err, path+": larger than")
}

func FuzzParse(f *testing.F) {
	text := golden(f)
	for _, seed := range []string{text, gzipped(f, text), wide(binary.BigEndian, text), `{"version":1}`, `{"version":1e0,"thresholds":[]}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		policy, err := priority.Parse(data)
		if err != nil {
			require.NotContains(t, err.Error(), "\n")
			return
		}
		file, err := priority.Format(policy)
		require.NoError(t, err)
		again, err := priority.Parse(file)
		require.NoError(t, err)
		require.Equal(t, policy, again)
	})
}
