(* An example for OpenPLC v3: one rack of four stations. Join cycler.st and this file, in that order, and upload them.
   The runtime serves %QW as holding registers and saves %MD, one variable at a time, so each is copied here. *)

PROGRAM OneRack
VAR
    DoorClosed AT %IX0.0 : BOOL; EmergencyStopOk AT %IX0.1 : BOOL; SupplyAirOk AT %IX0.2 : BOOL;
    Outer1 AT %IX1.0 : BOOL; Inner1 AT %IX2.0 : BOOL;
    Outer2 AT %IX1.1 : BOOL; Inner2 AT %IX2.1 : BOOL;
    Outer3 AT %IX1.2 : BOOL; Inner3 AT %IX2.2 : BOOL;
    Outer4 AT %IX1.3 : BOOL; Inner4 AT %IX2.3 : BOOL;
    MainAir AT %QX0.0 : BOOL;
    Air1 AT %QX1.0 : BOOL; Valve1 AT %QX2.0 : BOOL; Selector1 AT %QX3.0 : BOOL;
    Air2 AT %QX1.1 : BOOL; Valve2 AT %QX2.1 : BOOL; Selector2 AT %QX3.1 : BOOL;
    Air3 AT %QX1.2 : BOOL; Valve3 AT %QX2.2 : BOOL; Selector3 AT %QX3.2 : BOOL;
    Air4 AT %QX1.3 : BOOL; Valve4 AT %QX2.3 : BOOL; Selector4 AT %QX3.3 : BOOL;

    (* The status, which needs two more registers for each further station, and the commands *)
    R0 AT %QW0 : WORD; R1 AT %QW1 : WORD; R2 AT %QW2 : WORD; R3 AT %QW3 : WORD;
    R4 AT %QW4 : WORD; R5 AT %QW5 : WORD; R6 AT %QW6 : WORD; R7 AT %QW7 : WORD;
    R8 AT %QW8 : WORD; R9 AT %QW9 : WORD; R10 AT %QW10 : WORD; R11 AT %QW11 : WORD;
    R12 AT %QW12 : WORD; R13 AT %QW13 : WORD; R14 AT %QW14 : WORD; R15 AT %QW15 : WORD;
    R16 AT %QW16 : WORD; R17 AT %QW17 : WORD; R18 AT %QW18 : WORD; R19 AT %QW19 : WORD;
    R20 AT %QW20 : WORD; R21 AT %QW21 : WORD; R22 AT %QW22 : WORD; R23 AT %QW23 : WORD;
    R24 AT %QW24 : WORD; R25 AT %QW25 : WORD; R26 AT %QW26 : WORD; R27 AT %QW27 : WORD;
    R28 AT %QW28 : WORD; R29 AT %QW29 : WORD; R30 AT %QW30 : WORD; R31 AT %QW31 : WORD;
    R32 AT %QW32 : WORD; R33 AT %QW33 : WORD; R34 AT %QW34 : WORD; R35 AT %QW35 : WORD;
    R36 AT %QW36 : WORD; R37 AT %QW37 : WORD; R38 AT %QW38 : WORD; R39 AT %QW39 : WORD;
    R100 AT %QW100 : WORD; R101 AT %QW101 : WORD; R102 AT %QW102 : WORD; R103 AT %QW103 : WORD;
    R104 AT %QW104 : WORD; R105 AT %QW105 : WORD; R106 AT %QW106 : WORD; R108 AT %QW108 : WORD;
    R109 AT %QW109 : WORD; R110 AT %QW110 : WORD; R111 AT %QW111 : WORD; R112 AT %QW112 : WORD;
    R113 AT %QW113 : WORD; R114 AT %QW114 : WORD; R107 AT %QW107 : WORD;

    (* What a restart must keep, with one more for each further station *)
    K0 AT %MD0 : UDINT; K1 AT %MD1 : UDINT; K2 AT %MD2 : UDINT; K3 AT %MD3 : UDINT;
    K4 AT %MD4 : UDINT; K33 AT %MD33 : UDINT; K34 AT %MD34 : UDINT; K35 AT %MD35 : UDINT;
    K36 AT %MD36 : UDINT;
END_VAR
VAR
    Rack : LabctlCycler;
    R : ARRAY[0..114] OF WORD;
    K : ARRAY[0..36] OF UDINT;
    Outer, Inner : DWORD;
END_VAR

Outer := 16#0;
Inner := 16#0;
IF Outer1 THEN Outer := Outer OR 16#1; END_IF;
IF Inner1 THEN Inner := Inner OR 16#1; END_IF;
IF Outer2 THEN Outer := Outer OR 16#2; END_IF;
IF Inner2 THEN Inner := Inner OR 16#2; END_IF;
IF Outer3 THEN Outer := Outer OR 16#4; END_IF;
IF Inner3 THEN Inner := Inner OR 16#4; END_IF;
IF Outer4 THEN Outer := Outer OR 16#8; END_IF;
IF Inner4 THEN Inner := Inner OR 16#8; END_IF;
R[100] := R100; R[101] := R101; R[102] := R102; R[103] := R103; R[104] := R104; R[105] := R105; R[106] := R106;
R[107] := R107;
R[108] := R108; R[109] := R109; R[110] := R110; R[111] := R111; R[112] := R112; R[113] := R113; R[114] := R114;
K[0] := K0; K[1] := K1; K[2] := K2; K[3] := K3; K[4] := K4; K[33] := K33; K[34] := K34; K[35] := K35; K[36] := K36;

Rack(
    Stations := 4, HighestRate := 5000, SerialNumber := 1,
    DoorClosed := DoorClosed, EmergencyStopOk := EmergencyStopOk, SupplyAirOk := SupplyAirOk,
    OuterSwitches := Outer, InnerSwitches := Inner, Registers := R, Kept := K);

R0 := R[0]; R1 := R[1]; R2 := R[2]; R3 := R[3]; R4 := R[4]; R5 := R[5]; R6 := R[6]; R7 := R[7];
R8 := R[8]; R9 := R[9]; R10 := R[10]; R11 := R[11]; R12 := R[12]; R13 := R[13]; R14 := R[14]; R15 := R[15];
R16 := R[16]; R17 := R[17]; R18 := R[18]; R19 := R[19]; R20 := R[20]; R21 := R[21]; R22 := R[22]; R23 := R[23];
R24 := R[24]; R25 := R[25]; R26 := R[26]; R27 := R[27]; R28 := R[28]; R29 := R[29]; R30 := R[30]; R31 := R[31];
R32 := R[32]; R33 := R[33]; R34 := R[34]; R35 := R[35]; R36 := R[36]; R37 := R[37]; R38 := R[38]; R39 := R[39];
R100 := R[100]; R101 := R[101]; R102 := R[102]; R103 := R[103]; R104 := R[104]; R105 := R[105]; R106 := R[106];
R107 := R[107];
R108 := R[108]; R109 := R[109]; R110 := R[110]; R111 := R[111]; R112 := R[112]; R113 := R[113]; R114 := R[114];
K0 := K[0]; K1 := K[1]; K2 := K[2]; K3 := K[3]; K4 := K[4]; K33 := K[33]; K34 := K[34]; K35 := K[35]; K36 := K[36];
MainAir := Rack.MainAir;
Air1 := (Rack.StationAir AND 16#1) <> 16#0;
Air2 := (Rack.StationAir AND 16#2) <> 16#0;
Air3 := (Rack.StationAir AND 16#4) <> 16#0;
Air4 := (Rack.StationAir AND 16#8) <> 16#0;
Valve1 := (Rack.Valves AND 16#1) <> 16#0;
Valve2 := (Rack.Valves AND 16#2) <> 16#0;
Valve3 := (Rack.Valves AND 16#4) <> 16#0;
Valve4 := (Rack.Valves AND 16#8) <> 16#0;
Selector1 := (Rack.Selectors AND 16#1) <> 16#0;
Selector2 := (Rack.Selectors AND 16#2) <> 16#0;
Selector3 := (Rack.Selectors AND 16#4) <> 16#0;
Selector4 := (Rack.Selectors AND 16#8) <> 16#0;
END_PROGRAM

CONFIGURATION Config0
    RESOURCE Res0 ON PLC
        TASK Main(INTERVAL := T#10ms, PRIORITY := 0);
        PROGRAM Instance0 WITH Main : OneRack;
    END_RESOURCE
END_CONFIGURATION
