package h2

import (
	"bytes"
	"encoding/binary"

	"golang.org/x/net/http2/hpack"
)

const initialTable = 4096

// transcoder decodes the local stack's header blocks and encodes them anew. HPACK's table makes each block depend
// on all before it, so trailers could not wait for their stream's data unless they were encoded without the table.
type transcoder struct {
	decoder *hpack.Decoder
	encoder *hpack.Encoder
	fields  []hpack.HeaderField // of the block last decoded
	size    int                 // of those fields
	block   bytes.Buffer
	known   []indexedField // since the encoder's table last changed
}

// indexedField is one that encodes as a single byte. Most calls have only such fields, and a
// short list finds them faster than the encoder's maps, since equal strings here are the same memory.
type indexedField struct {
	field hpack.HeaderField
	code  byte
}

const maxKnown = 32

func newTranscoder() *transcoder {
	t := new(transcoder)
	t.decoder, t.encoder = hpack.NewDecoder(initialTable, t.collect), hpack.NewEncoder(&t.block)
	t.decoder.SetMaxStringLength(maxHeaderList)
	return t
}

func (t *transcoder) collect(field hpack.HeaderField) {
	t.size += int(field.Size())
	if t.size <= maxHeaderList {
		t.fields = append(t.fields, field)
	}
}

// trim frees what the last block has grown, if it was huge.
func (t *transcoder) trim() {
	if t.size > keptBuffer {
		t.fields, t.block = nil, bytes.Buffer{}
	}
}

// decode sets fields to those of a header block.
func (t *transcoder) decode(f frame) error {
	t.trim()
	t.fields, t.size = t.fields[:0], 0
	block, err := t.resize(t.join(f))
	if err != nil {
		return err
	}
	_, err = t.decoder.Write(block)
	if err == nil {
		err = t.decoder.Close()
	}
	switch {
	case err != nil:
		return nonsense("the header block of stream %d: %v", f.stream(), err)
	case t.size > maxHeaderList:
		return nonsense("header fields of over %d bytes on stream %d", maxHeaderList, f.stream())
	}
	return nil
}

// join returns the HPACK of a header block in one piece.
func (t *transcoder) join(f frame) []byte {
	first := f.content()[f.prefixLen():]
	if !f.continues() {
		return first
	}
	joined := bytes.Clone(first)
	for f.continues() {
		f = f[headerLen+f.length():]
		joined = append(joined, f.payload()...)
	}
	return joined
}

// resize applies the table sizes that a block begins with (RFC 7541, section 6.3), and returns the rest.
// The encoder's table follows them down, since the peer may have asked for that, and never grows.
func (t *transcoder) resize(block []byte) ([]byte, error) {
	const pattern, prefixMax = 0x20, 0x1f
	for len(block) > 0 && block[0]&^prefixMax == pattern {
		size := uint64(block[0] & prefixMax)
		block = block[1:]
		if size == prefixMax {
			more, n := binary.Uvarint(block)
			if n <= 0 || more > maxTable-prefixMax {
				return nil, nonsense("an HPACK table size that is malformed or over %d", maxTable)
			}
			size, block = size+more, block[n:]
		}
		t.known = t.known[:0]
		t.decoder.SetMaxDynamicTableSize(uint32(size))
		t.encoder.SetMaxDynamicTableSize(min(uint32(size), t.encoder.MaxDynamicTableSize()))
	}
	return block, nil
}

// appendIndexed appends f, which was decoded last, as a block that must reach the peer's stack in order with its like.
func (t *transcoder) appendIndexed(b []byte, f frame) []byte {
	t.block.Reset()
	t.block.Write(f.content()[:f.prefixLen()])
	for _, field := range t.fields {
		t.encode(field)
	}
	return appendBlock(b, f.kind(), f.flags()&^(flagPadded|flagEndHeaders), f.stream(), t.block.Bytes())
}

func (t *transcoder) encode(field hpack.HeaderField) {
	for i := range t.known {
		if t.known[i].field == field {
			t.block.WriteByte(t.known[i].code)
			return
		}
	}
	before := t.block.Len()
	_ = t.encoder.WriteField(field) // a bytes.Buffer never fails
	if code := t.block.Bytes()[before:]; len(code) > 1 {
		t.known = t.known[:0]
	} else if len(t.known) < maxKnown {
		t.known = append(t.known, indexedField{field, code[0]})
	}
}

// appendLiteral appends it as a block that neither reads nor changes the table.
func (t *transcoder) appendLiteral(b []byte, f frame) []byte {
	const withoutIndexing, neverIndexed = 0x00, 0x10
	t.block.Reset()
	block := append(t.block.AvailableBuffer(), f.content()[:f.prefixLen()]...)
	for _, field := range t.fields {
		pattern := byte(withoutIndexing)
		if field.Sensitive {
			pattern = neverIndexed
		}
		block = appendString(appendString(append(block, pattern), field.Name), field.Value)
	}
	return appendBlock(b, f.kind(), f.flags()&^(flagPadded|flagEndHeaders), f.stream(), block)
}

// appendString appends a string literal with no Huffman code (RFC 7541, section 5.2).
func appendString(b []byte, s string) []byte {
	const prefixMax = 0x7f
	if len(s) < prefixMax {
		return append(append(b, byte(len(s))), s...)
	}
	return append(binary.AppendUvarint(append(b, prefixMax), uint64(len(s)-prefixMax)), s...)
}

// value returns that of the last decoded block's first field with this name, or "".
func (t *transcoder) value(name string) string {
	for i := range t.fields {
		if t.fields[i].Name == name {
			return t.fields[i].Value
		}
	}
	return ""
}
