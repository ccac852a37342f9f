package trace

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

const plain = "time,peer,size\n11.5,Zürich,1500\n10,db,20\n11.5,db,3\n"

var plainFlows = []Flow{
	{Time: 0, Peer: "db", Size: 20, Index: 1},
	{Time: 1500 * time.Millisecond, Peer: "Zürich", Size: 1500, Index: 0},
	{Time: 1500 * time.Millisecond, Peer: "db", Size: 3, Index: 2},
}

func save(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "my flows.CSV")
	require.NoError(t, os.WriteFile(path, content, 0o600))
	return path
}

func TestReadFile(t *testing.T) {
	flows, err := ReadFile(save(t, []byte(plain)))
	require.NoError(t, err)
	assert.Equal(t, plainFlows, flows)
}

func TestCompressedSpreadsheetOnStandardInput(t *testing.T) {
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes([]byte(
		"Flüsse;;;\r\n;;;\r\nSize;Notiz;PEER;Time\r\n" +
			"1.500;\"a;b\";Zürich;31.01.2024 00:00:00,5\r\n20;;db;30.01.2024 23:59:59\r\n;;;\r\n3;;db;31.01.2024 00:00:00,500\r\n"))
	require.NoError(t, err)
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err = w.Write(wide)
	require.NoError(t, errors.Join(err, w.Close()))

	in, err := os.Open(save(t, packed.Bytes()))
	require.NoError(t, err)
	defer func(old *os.File) { os.Stdin = old }(os.Stdin)
	os.Stdin = in

	flows, err := ReadFile("-")
	require.NoError(t, in.Close(), "standard input stays open")
	require.NoError(t, err)
	assert.Equal(t, plainFlows, flows)
}

func TestErrorNamesFileLineValueCauseAndRemedy(t *testing.T) {
	path := save(t, []byte("Title\r\ntime,peer,size\r\r0,a,0\r\n"))
	_, err := ReadFile(path)
	assert.EqualError(t, err, path+`: line 4: size "0" is zero, so there is nothing to send: remove the row, or give it at least 1 byte`)
}

func TestEqualTimesKeepTheFilesOrder(t *testing.T) {
	flows, err := Read(strings.NewReader("time,peer,size\n"+strings.Repeat("1,a,1\n0,a,1\n", 100)), "t")
	require.NoError(t, err)
	require.Len(t, flows, 200)
	for i := range 100 {
		assert.Equal(t, 2*i+1, flows[i].Index)
		assert.Equal(t, 2*i, flows[100+i].Index)
	}
}

func TestHints(t *testing.T) {
	for file, want := range map[string]Flow{
		"time,peer,size,first_write,request,label\n0,a,900,21,68,GET /\n":          {FirstWrite: 21, Request: 68, Label: "GET /"},
		"Label;Request (bytes);First write;time;peer;size\n7;1.500;0;0,5;a;900\n":  {Request: 1500, Label: "7"},
		"time,peer,size,firstWrite,request-id\n0,a,900,21,68\n":                    {FirstWrite: 21},
		"time,peer,size,first-write,request-bytes\n0,a,900,21,68\n":                {FirstWrite: 21, Request: 68},
		"time,peer,size,first_write,request,label\n0,a,900,,,\n":                   {},
		"time,peer,size,request_id,labels,request\n0,a,900,17,x,GET /index.html\n": {},
	} {
		flows, err := Read(strings.NewReader(file), "t")
		require.NoError(t, err, file)
		want.Peer, want.Size = "a", 900
		assert.Equal(t, []Flow{want}, flows, file)
	}
}

func TestBadHints(t *testing.T) {
	for rows, want := range map[string]string{
		"0,a,9,-1,\n":              `line 2: request "-1" is negative`,
		"0,a,9,1.5,\n":             `line 2: request "1.5" is not a whole number`,
		"0,a,9,n/a,\n1,a,9,5,\n":   `line 2: request "n/a" is not a number`,
		"0,a,9,5,\n1,a,1,234,5,\n": "line 3: \"1,a,1,234,5,\" has 6 cells but the first row has 5",
	} {
		_, err := Read(strings.NewReader("time,peer,size,request,label\n"+rows), "t")
		assert.ErrorContains(t, err, want)
	}
}

// FuzzRead checks that what Read accepts is sound, and survives being saved
// plainly and read again.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{
		plain,
		"time,peer,size,first_write,request,label\n0,a,900,21,,GET /\n1,a,5,0,\"1,234\",\n",
		"\xef\xbb\xbfTitle\r\nSize;Time (s);peer;x\r\n1.234;1,250;\"a\r\nb\";\r\n1 000;-1,5e-3;;\r\n",
		"time\tpeer\tsize\r1/2/2024 3:04 PM\ta\t1\r13/2/2024\tb\t2.0\r",
		"time,peer,size\n2024-01-31T09:30:00.5+02:00,a,1\n31/Jan/2024:09:30:00 -0700,b,1e3\n",
		"\xff\xfet\x00i\x00m\x00e\x00",
		"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		flows, err := Read(bytes.NewReader(file), "name")
		if err != nil {
			require.True(t, strings.HasPrefix(err.Error(), "name: ") && utf8.ValidString(err.Error()), err)
			return
		}
		require.Zero(t, flows[0].Time)
		rows := make([]string, len(flows))
		for i, flow := range flows {
			require.GreaterOrEqual(t, flow.Time, flows[max(0, i-1)].Time)
			require.Positive(t, flow.Size)
			require.True(t, utf8.ValidString(flow.Peer) && utf8.ValidString(flow.Label))
			rows[flow.Index] = fmt.Sprintf("%d.%09d,p,%d,%d,%d\n", flow.Time/time.Second, flow.Time%time.Second, flow.Size, flow.FirstWrite, flow.Request)
			flows[i].Peer, flows[i].Label = "p", ""
		}
		require.False(t, slices.Contains(rows, ""), "an index is missing")
		again, err := Read(strings.NewReader("time,peer,size,first_write,request\n"+strings.Join(rows, "")), "again")
		require.NoError(t, err)
		require.Equal(t, flows, again)
	})
}

func BenchmarkReadMillion(b *testing.B) {
	const rows = 1_000_000
	seconds := func(i int) string { return fmt.Sprintf("%d.%09d", 1_700_000_000+i/1000, i%1000*999_983) }
	for _, bench := range []struct {
		name string
		time func(row int) string
	}{
		{"seconds", seconds},
		{"unsorted", func(i int) string { return seconds(int(int64(i) * 618_031 % rows)) }},
		{"dates", func(i int) string { return time.Unix(1_700_000_000, int64(i)*999_983).UTC().Format(time.RFC3339Nano) }},
	} {
		b.Run(bench.name, func(b *testing.B) {
			file := []byte("time,peer,size\n")
			for i := range rows {
				file = fmt.Appendf(file, "%s,host-%d,%d\n", bench.time(i), i%1000, 1+i%99_991)
			}
			b.SetBytes(int64(len(file)))
			b.ReportAllocs()
			for b.Loop() {
				_, err := Read(bytes.NewReader(file), "million")
				require.NoError(b, err)
			}
		})
	}
}
