package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

func alarmsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "alarms",
		Short: "Print the stored alarms, follow new ones, or test their delivery",
		Long: `Print the stored alarms, follow new ones, or test their delivery. --test, --resend and
--discard print each receiver's answer, and exit with 1 if one fails.`,
		Example: `  sigmark alarms --dir fleet --follow
  sigmark alarms --dir fleet --device 'pump-*' --kind forged,replayed --since 24h
  sigmark alarms --dir fleet --test`,
		Args: cobra.NoArgs,
	}
	dir, flags := dirFlag(cmd), cmd.Flags()
	follow := flags.BoolP("follow", "f", false, "keep printing alarms as they come")
	asJSON := flags.Bool("json", false, "print one CloudEvent a line")
	test := flags.Bool("test", false, `send an alarm of kind "test" to every receiver, and print it with their answers`)
	resend := flags.Bool("resend", false, "send the alarms that receivers have refused again")
	discard := flags.Bool("discard", false, "give up the alarms that receivers have refused")
	wait := flags.Duration("wait", 30*time.Second, "how long to wait for the receivers' answers")
	filter := addAlarmFilterFlags(cmd)
	for _, other := range []string{"follow", "kind", "since", "until"} {
		cmd.MarkFlagsMutuallyExclusive("test", "resend", "discard", other)
	}
	cmd.MarkFlagsMutuallyExclusive("resend", "discard", "device")
	cmd.MarkFlagsMutuallyExclusive("follow", "until")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := filter.Check(); err != nil {
			return err
		}
		return operate(cmd, *dir, func(env *service.Env) error {
			if *test {
				return sendTestAlarm(cmd, env, filter.Devices, *asJSON, *wait)
			}
			if *resend || *discard {
				order := incident.Note{Action: incident.Resend, By: operatorName()}
				if *discard {
					order.Action = incident.Discard
				}
				answers, err := status.AwaitOrder(cmd.Context(), env, order, *wait)
				return cmp.Or(err, printAnswers(cmd, answers, *asJSON))
			}
			read := env.Bus.Scan
			if *follow {
				read = env.Bus.Follow
			}
			return read(cmd.Context(), bus.Alarms, bus.Selection{}, func(batch []bus.Message) error {
				for _, msg := range batch {
					if alarm, err := schemas.ParseAlarm(msg.Data); err != nil {
						env.Log.Warn("an alarm cannot be read", "seq", msg.Seq, "err", err)
					} else if filter.Selects(alarm) {
						if err := printAlarm(cmd, alarm, msg.Data, *asJSON); err != nil {
							return err
						}
					}
				}
				return nil
			})
		})
	}
	return cmd
}

func addAlarmFilterFlags(cmd *cobra.Command) *status.AlarmFilter {
	filter, flags := new(status.AlarmFilter), cmd.Flags()
	flags.StringSliceVar(&filter.Devices, "device", nil, "only the devices with these `IDS`, or patterns like 'pump-*'")
	flags.StringSliceVar(&filter.Kinds, "kind", nil, fmt.Sprintf("only these `KINDS`, of %v", schemas.AlarmKinds()))
	timeFlag := func(name, usage string, into *time.Time) {
		flags.Func(name, usage, func(text string) (err error) {
			*into, err = status.ParseTime(text, time.Now())
			return err
		})
	}
	timeFlag("since", "only from this `TIME` on: a time ago (15m, 7d), a local time (\"2026-03-01 14:00\") or RFC 3339", &filter.Since)
	timeFlag("until", "only before this `TIME`", &filter.Until)
	var kinds []string
	for _, kind := range schemas.AlarmKinds() {
		kinds = append(kinds, string(kind))
	}
	completeWith(cmd, "kind", kinds...)
	return filter
}

func printAlarm(cmd *cobra.Command, alarm schemas.Alarm, stored []byte, asJSON bool) error {
	line := string(stored)
	if !asJSON {
		line = status.AlarmLine(alarm)
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), line)
	return err
}

// sendTestAlarm names a device if the user does, so that its route can be tested.
func sendTestAlarm(cmd *cobra.Command, env *service.Env, devices []string, asJSON bool, wait time.Duration) error {
	f, device := env.Fleet.Current(), status.TestDevice
	if len(devices) > 1 || len(devices) == 1 && f.Device(devices[0]) == nil {
		return errors.New("with --test, --device must name one enrolled device")
	} else if len(devices) == 1 {
		device = devices[0]
	}
	alarms := status.TestAlarms(device, time.Now())
	answers, err := status.AwaitTest(cmd.Context(), env, alarms[0].Data.Incident, wait, func() error {
		for _, alarm := range alarms {
			stored, err := json.Marshal(alarm)
			if err == nil {
				err = journal.SendAlarm(cmd.Context(), env.Bus, alarm)
			}
			if err == nil {
				err = printAlarm(cmd, alarm, stored, asJSON)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	if len(f.Notify.Receivers()) == 0 {
		fmt.Fprintf(cmd.ErrOrStderr(), "warning: %s lists no receiver under \"notify\", so only the console and the readers get this alarm\n", env.Dir.FleetFile())
	}
	return cmp.Or(err, printAnswers(cmd, answers, asJSON))
}

// printAnswers leaves standard output to the CloudEvents under --json.
func printAnswers(cmd *cobra.Command, answers []status.Answer, asJSON bool) (err error) {
	out := cmd.OutOrStdout()
	if asJSON {
		out = cmd.ErrOrStderr()
	}
	for _, a := range answers {
		word := "ok"
		if !a.OK {
			word, err = "FAILED", errFinding
		}
		fmt.Fprintf(out, "%-6s  %s  %s\n", word, a.Receiver, a.Text)
	}
	return err
}
