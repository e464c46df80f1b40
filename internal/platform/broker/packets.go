package broker

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

// The gate looks at a few fields of MQTT 3.1.1, and passes every other byte on as it
// is. A client library would allocate whatever length an unknown peer claims.
const (
	packetConnect = 1
	packetPublish = 3
	packetPubrel  = 6
	packetPubcomp = 7

	maxConnectBytes = 256 << 10
	maxPacketBytes  = 2 << 20 // the server refuses smaller ones still
)

var errNotMQTT = errors.New("it does not begin with a CONNECT of MQTT 3.1.1")

// readHeader returns a packet's first byte and the length of its body. It reads no further.
func readHeader(r io.Reader) (first byte, length int, err error) {
	var b [2]byte
	if _, err := io.ReadFull(r, b[:]); err != nil {
		return 0, 0, err
	}
	for shift := 0; ; shift += 7 {
		length |= int(b[1]&0x7f) << shift
		if length > maxPacketBytes || shift > 21 {
			return 0, 0, fmt.Errorf("a packet has more than %d bytes", maxPacketBytes)
		}
		if b[1] < 0x80 {
			return b[0], length, nil
		}
		if _, err := io.ReadFull(r, b[1:]); err != nil {
			return 0, 0, err
		}
	}
}

func appendHeader(to []byte, first byte, length int) []byte {
	return binary.AppendUvarint(append(to, first), uint64(length))
}

// connect is a CONNECT packet, split round its client id.
type connect struct {
	before, after  []byte
	clientID, user string
	clean          bool
}

func readConnect(r io.Reader) (connect, error) {
	const cleanFlag, willFlag, userFlag = 0x02, 0x04, 0x80
	first, length, err := readHeader(r)
	if err != nil {
		return connect{}, err
	}
	if first != packetConnect<<4 || length > maxConnectBytes {
		return connect{}, errNotMQTT
	}
	body, err := io.ReadAll(io.LimitReader(r, int64(length)))
	if err != nil {
		return connect{}, err
	}
	rest, whole := body, len(body) == length
	take := func(n int) []byte {
		if whole = whole && n <= len(rest); !whole {
			return make([]byte, 4)
		}
		taken := rest[:n]
		rest = rest[n:]
		return taken
	}
	text := func() string { return string(take(int(binary.BigEndian.Uint16(take(2))))) }
	text() // the protocol's name
	head := take(4)
	level, flags := head[0], head[1]
	if whole && level != 4 { // the server refuses it, in a way that the client understands
		return connect{before: body[:len(body)-len(rest)]}, nil
	}
	c := connect{before: body[:len(body)-len(rest)], clean: flags&cleanFlag != 0}
	c.clientID = text()
	c.after = rest
	if flags&willFlag != 0 {
		_, _ = text(), text()
	}
	if flags&userFlag != 0 {
		c.user = text()
	}
	if !whole {
		return connect{}, errNotMQTT
	}
	return c, nil
}

func (c connect) withClientID(id string) []byte {
	body := slices.Concat(c.before, binary.BigEndian.AppendUint16(nil, uint16(len(id))), []byte(id), c.after)
	return append(appendHeader(nil, packetConnect<<4, len(body)), body...)
}

// copyPackets copies until either side fails. It shows see each PUBLISH of QoS 2,
// PUBREL and PUBCOMP first, and stops at one that see refuses.
func copyPackets(to io.Writer, from io.Reader, see func(kind byte, id uint16, size int) error) error {
	out := bufio.NewWriter(to)
	defer out.Flush()
	in := bufio.NewReader(flushFirst{from, out})
	var head []byte
	// more adds n bytes to head, and returns the last two as a number.
	more := func(n int) (uint16, error) {
		head = append(head, make([]byte, n)...)
		_, err := io.ReadFull(in, head[len(head)-n:])
		return binary.BigEndian.Uint16(head[len(head)-2:]), err
	}
	chunk := make([]byte, 4096)
	for {
		first, length, err := readHeader(in)
		if err != nil {
			return err
		}
		head = appendHeader(head[:0], first, length)
		end := len(head) + length
		if kind := first >> 4; kind == packetPubrel || kind == packetPubcomp || kind == packetPublish && first>>1&3 == 2 {
			id, err := more(2)
			if err == nil && kind == packetPublish { // that was the length of the topic
				id, err = more(int(id) + 2)
			}
			if err == nil && len(head) > end {
				err = errors.New("a packet is shorter than its fields")
			}
			if err == nil {
				err = see(kind, id, length)
			}
			if err != nil {
				return err
			}
		}
		for part, left := head, end-len(head); ; left -= len(part) {
			if _, err := out.Write(part); err != nil {
				return err
			}
			if left == 0 {
				break
			}
			part = chunk[:min(left, len(chunk))]
			if _, err := io.ReadFull(in, part); err != nil {
				return err
			}
		}
	}
}
