package broker

import (
	"bytes"
	"testing"
	"testing/iotest"

	"github.com/eclipse/paho.mqtt.golang/packets"
)

func encode(tb testing.TB, all ...packets.ControlPacket) []byte {
	var out bytes.Buffer
	for _, p := range all {
		if err := p.Write(&out); err != nil {
			tb.Fatal(err)
		}
	}
	return out.Bytes()
}

// The gate must see the user that the server will check, and change only the client id.
func FuzzConnect(f *testing.F) {
	f.Add("id", "user", "will", true)
	f.Add("", "", "", false)
	f.Fuzz(func(t *testing.T, id, user, will string, clean bool) {
		p := packets.NewControlPacket(packets.Connect).(*packets.ConnectPacket)
		p.ProtocolName, p.ProtocolVersion, p.ClientIdentifier, p.CleanSession = "MQTT", 4, id, clean
		p.UsernameFlag, p.Username, p.WillFlag, p.WillTopic, p.WillMessage = user != "", user, will != "", "topic", []byte(will)
		var sent bytes.Buffer
		if len(id+user+will) > 60_000 || p.Write(&sent) != nil {
			t.Skip()
		}
		if _, err := readConnect(bytes.NewReader(sent.Bytes()[:sent.Len()-1])); err == nil {
			t.Error("a packet that is cut short is taken")
		}
		c, err := readConnect(&sent)
		p.ClientIdentifier = "session"
		if err != nil || c.user != user || c.clientID != id || c.clean != clean || !bytes.Equal(c.withClientID("session"), encode(t, p)) {
			t.Errorf("%+v, %v", c, err)
		}
	})
}

// Whatever arrives, and in whatever pieces, copying it again changes nothing, and sound packets pass as they are.
func FuzzCopyPackets(f *testing.F) {
	publish := packets.NewControlPacket(packets.Publish).(*packets.PublishPacket)
	publish.Qos, publish.MessageID, publish.TopicName, publish.Payload = 2, 7, "raw/a", make([]byte, 9000)
	release := packets.NewControlPacket(packets.Pubrel).(*packets.PubrelPacket)
	release.MessageID = 7
	sound := encode(f, publish, packets.NewControlPacket(packets.Pingreq), release)
	f.Add(sound)
	f.Add([]byte("\x34\x01\xff\xff"))
	f.Add([]byte("\x30\xff\xff\xff\xff\x7f"))
	f.Fuzz(func(t *testing.T, in []byte) {
		_, _ = readConnect(bytes.NewReader(in))
		var once, twice bytes.Buffer
		sum := 0
		_ = copyPackets(&once, iotest.HalfReader(bytes.NewReader(in)), func(_ byte, id uint16, _ int) error { sum += int(id); return nil })
		_ = copyPackets(&twice, bytes.NewReader(once.Bytes()), func(byte, uint16, int) error { return nil })
		if once.Len() > len(in) || !bytes.Equal(once.Bytes(), twice.Bytes()) || bytes.Equal(in, sound) && (sum != 14 || !bytes.Equal(once.Bytes(), in)) {
			t.Errorf("%d bytes became %d and then %d, with ids that add up to %d", len(in), once.Len(), twice.Len(), sum)
		}
	})
}
