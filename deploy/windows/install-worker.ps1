<#
.SYNOPSIS
Registers a scheduled task that starts sisifo-worker at boot. Run it as an administrator.
.DESCRIPTION
The task runs as LOCAL SERVICE, which must be able to read Python and the virtual environment.
It holds no token: approve the worker once on the server, with sisifo-monitor approve.
.EXAMPLE
.\install-worker.ps1 -Server head:7000 -Worker C:\sisifo\.venv\Scripts\sisifo-worker.exe
#>
param(
    [Parameter(Mandatory)] [ValidatePattern('^[\w.:/\[\]-]+$')] [string] $Server,
    [Parameter(Mandatory)] [string] $Worker,
    [int] $Jobs = 0,
    [switch] $RunExecutables
)
$ErrorActionPreference = 'Stop'

$arguments = "--server $Server --jobs $Jobs"
if ($RunExecutables) { $arguments += ' --run-executables' }

$task = @{
    TaskName  = 'Sisifo worker'
    Action    = New-ScheduledTaskAction -Execute (Resolve-Path $Worker).Path -Argument $arguments
    Trigger   = New-ScheduledTaskTrigger -AtStartup
    Principal = New-ScheduledTaskPrincipal -UserId 'NT AUTHORITY\LOCALSERVICE' -LogonType ServiceAccount
    Settings  = New-ScheduledTaskSettingsSet -ExecutionTimeLimit ([TimeSpan]::Zero) `
        -RestartCount 999 -RestartInterval (New-TimeSpan -Minutes 1) `
        -AllowStartIfOnBatteries -DontStopIfGoingOnBatteries
}
Register-ScheduledTask @task -Force | Start-ScheduledTask
Write-Output 'Started. On the server, sisifo-monitor status shows the line that approves this worker.'
