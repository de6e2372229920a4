(* The cycler of one rack, for labctl's driver "plc-cycler": map version 1 of docs/plc.md.
   docs/plc-program.md says how to wire it and how to bring it into a PLC.

   Call one instance for each rack, once in every scan. In a mask, bit 0 is station 1.
   This is not a safety function. A safety relay must dump the air on an emergency stop or an open door. *)

FUNCTION_BLOCK LabctlCycler
VAR_INPUT
    Stations : INT;             (* 1 to 32 *)
    HighestRate : UDINT;        (* mHz, up to 1000000 *)
    SerialNumber : UDINT;       (* different for each rack, so that labctl can tell them apart *)
    DoorClosed : BOOL;          (* these three are TRUE when healthy, so that a broken wire trips *)
    EmergencyStopOk : BOOL;
    SupplyAirOk : BOOL;
    OuterSwitches : DWORD;
    InnerSwitches : DWORD;
END_VAR
VAR_OUTPUT
    MainAir : BOOL;             (* FALSE dumps the rack's air *)
    StationAir : DWORD;         (* 0 isolates and vents the station *)
    Valves : DWORD;             (* 1 extend, 0 retract *)
    Selectors : DWORD;          (* 1 connects the station to the meters *)
END_VAR
VAR_IN_OUT
    Registers : ARRAY[0..114] OF WORD;  (* the holding registers of the Modbus server *)
    Kept : ARRAY[0..36] OF UDINT;       (* must be in retentive memory; 1 to 32 are the stations' counts *)
END_VAR
VAR CONSTANT
    KEPT_COUNT : INT := 0;
    KEPT_TARGET : INT := 33;
    KEPT_RATE : INT := 34;
    KEPT_TIMEOUT : INT := 35;
    KEPT_STATE : INT := 36;
    PROGRAM_VERSION : WORD := 16#0002;
    TAKEN : WORD := 16#FFFF;            (* in a command register: there is no new command *)
    EVEN_DUTY : UDINT := 500;           (* in thousandths of a cycle *)
    INTERLOCK_HOLD_MS : UDINT := 5000;
    LONGEST_PAUSE_MS : UDINT := 2000;   (* after a longer time between two scans, the PLC has been stopped *)
END_VAR
VAR
    (* None of these may be retentive. *)
    Started : BOOL;
    Armed : BOOL;
    Running : BOOL;
    Stroke : BOOL;
    HeartbeatLost : BOOL;
    InterlockLatched : BOOL;
    Enabled : DWORD;
    Selected : INT;
    HeartbeatLeftMs : UDINT;
    HoldLeftMs : ARRAY[0..2] OF UDINT;
    Phase : UDINT;                      (* how far the present stroke has come; a cycle is 1000000 ms times mHz *)
    Duty : UDINT := 500;                (* the thousandths of a cycle for which the valves are at extend *)
    Outward : BOOL;
    WasOut : DWORD;
    WasIn : DWORD;
    Stopwatch : TON;
    LastReading : TIME;
    Uncounted : TIME;

    (* These are worked out anew in each scan. *)
    Reading : TIME;
    ElapsedMs : UDINT;
    Masks : ARRAY[0..32] OF DWORD;
    Fitted : DWORD;
    Healthy : ARRAY[0..2] OF BOOL;
    Interlocks : UDINT;
    Commands : ARRAY[100..114] OF WORD;
    Pairs : ARRAY[0..47] OF UDINT;      (* the status, two registers in each *)
    State : UDINT;
    Number : UDINT;
    Part : UDINT;                       (* the length of the present stroke, like Phase *)
    Mask : DWORD;
    i : INT;
END_VAR

(* ---- Time. Whole milliseconds are counted and the rest is carried over, so nothing drifts. They are counted
   by subtraction, because PLCs disagree on the unit in which TIME converts to a number. ---- *)
Stopwatch(IN := TRUE, PT := T#20s);
Reading := Stopwatch.ET;
Uncounted := Uncounted + (Reading - LastReading);
LastReading := Reading;
IF Reading >= T#10s THEN
    Stopwatch(IN := FALSE, PT := T#20s);
    Stopwatch(IN := TRUE, PT := T#20s);
    LastReading := T#0s;
END_IF;
ElapsedMs := 0;
WHILE Uncounted >= T#100ms DO
    Uncounted := Uncounted - T#100ms;
    ElapsedMs := ElapsedMs + 100;
END_WHILE;
WHILE Uncounted >= T#1ms DO
    Uncounted := Uncounted - T#1ms;
    ElapsedMs := ElapsedMs + 1;
END_WHILE;

Fitted := 16#0;
Number := 1;
FOR i := 1 TO 32 DO
    Masks[i] := UDINT_TO_DWORD(Number);
    IF i <= Stations THEN
        Fitted := Fitted OR Masks[i];
    END_IF;
    Number := Number * 2;
END_FOR;

(* ---- Restart. Whatever the command registers hold is from before it. ---- *)
IF NOT Started OR ElapsedMs > LONGEST_PAUSE_MS THEN
    Started := TRUE;
    Mask := UDINT_TO_DWORD(Kept[KEPT_STATE]);
    HeartbeatLost := (Mask AND 16#6) <> 16#0;   (* it was lost already, or the PLC was armed *)
    InterlockLatched := (Mask AND 16#8) <> 16#0;
    Armed := FALSE;
    Running := FALSE;
    FOR i := 100 TO 114 DO
        Registers[i] := TAKEN;
    END_FOR;
    Registers[106] := 16#0;
    Registers[108] := 16#0;
    Registers[109] := 16#0;
END_IF;

(* ---- Cycling. The switches show what the valves of earlier scans have done. ---- *)
IF Running THEN
    IF Outward THEN
        WasOut := WasOut OR OuterSwitches;
    ELSE
        WasIn := WasIn OR InnerSwitches;
    END_IF;
    Phase := Phase + ElapsedMs * Kept[KEPT_RATE];
    IF Outward THEN
        Part := Duty * 1000;
    ELSE
        Part := (1000 - Duty) * 1000;
    END_IF;
    IF Phase >= Part THEN
        (* The valves switch once in a scan at most. Time that they could not use is dropped, never counted. *)
        Phase := (Phase - Part) MOD (1000000 - Part);
        Outward := NOT Outward;
        IF Outward THEN
            Kept[KEPT_COUNT] := Kept[KEPT_COUNT] + 1;
            FOR i := 1 TO 32 DO
                IF (Enabled AND WasOut AND WasIn AND Masks[i]) <> 16#0 THEN
                    Kept[i] := Kept[i] + 1;
                END_IF;
            END_FOR;
            WasOut := 16#0;
            WasIn := 16#0;
            Running := Kept[KEPT_COUNT] <> Kept[KEPT_TARGET];
        END_IF;
    END_IF;
END_IF;

(* ---- Heartbeat. It is counted down here, because 30 days do not fit the TIME of every PLC. ---- *)
IF Armed THEN
    IF ElapsedMs >= HeartbeatLeftMs THEN
        Armed := FALSE;
        HeartbeatLost := TRUE;
    ELSE
        HeartbeatLeftMs := HeartbeatLeftMs - ElapsedMs;
    END_IF;
END_IF;

(* ---- Interlocks ---- *)
Healthy[0] := DoorClosed;
Healthy[1] := EmergencyStopOk;
Healthy[2] := SupplyAirOk;
Interlocks := 0;
FOR i := 0 TO 2 DO
    IF NOT Healthy[i] THEN
        HoldLeftMs[i] := INTERLOCK_HOLD_MS;
    ELSIF HoldLeftMs[i] > ElapsedMs THEN
        HoldLeftMs[i] := HoldLeftMs[i] - ElapsedMs;
    ELSE
        HoldLeftMs[i] := 0;
    END_IF;
    IF HoldLeftMs[i] > 0 THEN
        Interlocks := Interlocks + DWORD_TO_UDINT(Masks[i + 1]);
    END_IF;
END_FOR;
IF Armed AND Interlocks <> 0 THEN
    Armed := FALSE;
    InterlockLatched := TRUE;
END_IF;

(* ---- Commands. The server may write at any moment, so each register is read once. Reading from the top down
   takes run and arm before the values that were written with them, which are then complete. Only a register that
   held a command is marked as taken, so a command that arrives just now waits for the next scan. ---- *)
FOR i := 114 TO 100 BY -1 DO
    Commands[i] := Registers[i];
    IF (i = 104 OR i = 105 OR i = 107 OR i >= 112) AND Commands[i] <> TAKEN THEN
        Registers[i] := TAKEN;
    END_IF;
END_FOR;

(* Arm and heartbeat *)
Number := WORD_TO_UDINT(Commands[110]) * 65536 + WORD_TO_UDINT(Commands[111]);
IF Commands[112] = 16#0 THEN
    Armed := FALSE;
ELSIF Commands[112] = 16#1 AND Number > 0 THEN
    Kept[KEPT_TIMEOUT] := Number;
    IF Interlocks = 0 THEN
        Armed := TRUE;
        HeartbeatLost := FALSE;
        InterlockLatched := FALSE;
        HeartbeatLeftMs := Number;
    END_IF;
END_IF;
IF Commands[113] = 16#1 THEN
    HeartbeatLeftMs := Kept[KEPT_TIMEOUT];
END_IF;

(* Stop, also for whatever has disarmed *)
IF Commands[104] = 16#0 OR NOT Armed THEN
    Running := FALSE;
    Stroke := FALSE;
END_IF;

(* Duty. Whatever has disarmed has also ended it, so that nobody inherits the duty of an earlier test. *)
Number := WORD_TO_UDINT(Commands[107]);
IF NOT Armed THEN
    Duty := EVEN_DUTY;
ELSIF Number >= 50 AND Number <= 950 THEN
    Duty := Number;
END_IF;

(* Enable. In a mask that is half written, each station has either its old bit or its new one. *)
Mask := UDINT_TO_DWORD(WORD_TO_UDINT(Commands[108]) * 65536 + WORD_TO_UDINT(Commands[109]));
IF (Mask AND Fitted) = Mask THEN
    Enabled := Mask;
END_IF;

(* Select *)
Number := WORD_TO_UDINT(Commands[106]);
IF Number <= 32 AND Number <= INT_TO_UDINT(Stations) AND Number <> INT_TO_UDINT(Selected) THEN
    Selected := UDINT_TO_INT(Number);
    Stroke := FALSE;
END_IF;

(* Clear counts *)
IF Commands[114] = 16#C1EA AND NOT Running THEN
    FOR i := KEPT_COUNT TO KEPT_TARGET DO
        Kept[i] := 0;
    END_FOR;
END_IF;

(* Run *)
Number := WORD_TO_UDINT(Commands[102]) * 65536 + WORD_TO_UDINT(Commands[103]);
IF Commands[104] = 16#1 AND Number > 0 AND Number <= HighestRate THEN
    Kept[KEPT_RATE] := Number;
    Kept[KEPT_TARGET] := WORD_TO_UDINT(Commands[100]) * 65536 + WORD_TO_UDINT(Commands[101]);
    Number := Kept[KEPT_TARGET] - Kept[KEPT_COUNT];   (* this wraps, as the counts do *)
    IF NOT Running THEN
        Phase := 0;
        Outward := TRUE;
        WasOut := 16#0;
        WasIn := 16#0;
    END_IF;
    Running := Armed AND Number > 0 AND Number <= 2147483647;
    Stroke := Stroke AND NOT Running;
END_IF;

(* Stroke *)
IF Armed AND NOT Running AND (Commands[105] = 16#0 OR Commands[105] = 16#1) THEN
    Stroke := Commands[105] = 16#1;
END_IF;

(* ---- Outputs ---- *)
MainAir := Armed;
Selectors := Masks[Selected];
StationAir := 16#0;
IF Armed THEN
    StationAir := Enabled;
END_IF;
IF (Running AND Outward) OR (Stroke AND Selected = 0) THEN
    Valves := StationAir;
ELSIF Stroke THEN
    Valves := StationAir AND Selectors;
ELSE
    Valves := 16#0;
END_IF;

(* ---- Status ---- *)
State := 0;
IF Running THEN
    State := State + 1;
END_IF;
IF HeartbeatLost THEN
    State := State + 2;
END_IF;
IF Armed THEN
    State := State + 4;
END_IF;
IF InterlockLatched THEN
    State := State + 8;
END_IF;
Kept[KEPT_STATE] := State;

Pairs[0] := 16#4C430001;    (* signature and map version *)
Pairs[1] := SerialNumber;
Pairs[2] := WORD_TO_UDINT(PROGRAM_VERSION) * 65536 + INT_TO_UDINT(Stations);
Pairs[3] := HighestRate;
Pairs[4] := State * 65536 + Interlocks;
Pairs[5] := Kept[KEPT_COUNT];
Pairs[6] := Kept[KEPT_TARGET];
Pairs[7] := Kept[KEPT_RATE];
Pairs[8] := DWORD_TO_UDINT(Enabled);
Pairs[9] := INT_TO_UDINT(Selected) * 65536;
IF Stroke THEN
    Pairs[9] := Pairs[9] + 1;
END_IF;
Pairs[10] := DWORD_TO_UDINT(OuterSwitches AND Fitted);
Pairs[11] := DWORD_TO_UDINT(InnerSwitches AND Fitted);
Pairs[12] := Kept[KEPT_TIMEOUT];
Pairs[13] := Duty * 65536;
FOR i := 1 TO 32 DO
    Pairs[15 + i] := Kept[i];
END_FOR;

(* From the top down, so that whoever reads "not running" and then the counts gets the final ones. *)
FOR i := 47 TO 0 BY -1 DO
    Registers[2 * i + 1] := UDINT_TO_WORD(Pairs[i] MOD 65536);
    Registers[2 * i] := UDINT_TO_WORD(Pairs[i] / 65536);
END_FOR;
END_FUNCTION_BLOCK
