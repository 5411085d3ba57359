//! The roles of columns, and the headings that suggest each.

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Address,
    /// Numbers such as 40001 beside the addresses: they tell the table.
    Reference,
    /// The last address of the row's value.
    End,
    Name,
    /// For rows whose first name is empty.
    OtherName,
    Description,
    Type,
    Signed,
    Bytes,
    Registers,
    /// In bits.
    Width,
    /// In bytes, registers or bits: the cells must show which.
    Size,
    Bit,
    Scale,
    /// A scale for integers, but only a precision for floats.
    Resolution,
    Divisor,
    Exponent,
    Decimals,
    /// Makers differ on whether it multiplies, divides or does neither.
    Gain,
    Formula,
    Offset,
    Unit,
    Table,
    Function,
    Access,
    Order,
    /// Yes if the words are swapped.
    Swap,
    /// Yes if the value is turned round.
    Inverted,
    Range,
    Min,
    Max,
    Example,
    /// The unit id.
    Device,
    Ignore,
}

/// Each role, its name in `--column` if it has one, and its headings, best first. A heading is spelled
/// as its words run together, without [`QUALIFIERS`].
#[rustfmt::skip]
pub const HEADINGS: &[(Role, &str, &str)] = &[
    (Role::Address, "address",
        "address addr adr адрес registeraddress regaddress regaddr адресрегистра register reg регистр registernumber \
         registerno registernr registernummer regnr regno regnumber regnum номеррегистра nрегистра reference адреса \
         addresses addressoffset \
         registeroffset registerid regid holdingregister inputregister dataaddress adresse registeradresse adres \
         direccion direccionderegistro registro registre indirizzo endereco 地址 寄存器地址 起始地址 寄存器 start"),
    (Role::End, "end", "end addrend endaddr endaddress addressend endregister lastaddress 结束地址"),
    (Role::Name, "name",
        "name наименование название имя parametername registername regname signalname variablename pointname \
         fieldname tagname documentedname dataname наименованиепараметра названиепараметра имяпараметра parameter \
         param параметр signal сигнал variable переменная tag point datapoint field fields label item measurement \
         metric sensor title величина обозначение symbol key bezeichnung objektname datenpunkt nombre parametro nom \
         parametre designation nome 名称 英文名称 测点名称 参数名称 信号名称 变量名 点名 参数 数据项 测点编码"),
    (Role::Description, "description",
        "description desc regdesc описание meaning назначение definition content contents содержание beschreibung \
         bedeutung descripcion descrizione descricao 描述 说明 含义 定义 内容 comment comments комментарий note notes \
         remark remarks примечание примечания bemerkung erlauterung kommentar hinweis notas remarque 备注"),
    (Role::Type, "type",
        "datatype typeofdata типданных type тип format dataformat формат форматданных valuetype vartype \
         типзначения sizeofvariable datentyp typ datenformat tipo tipodedato tipodedatos typededonnees formato \
         数据类型 解析数据类型 类型 数据格式 解析码"),
    (Role::Signed, "signed",
        "signed hassign sign issigned vorzeichen signo знак сознаком знаковый знаковое 有无符号 符号"),
    (Role::Bytes, "bytes",
        "bytes byte bytecount numberofbytes octets байт байты байтов количествобайт колвобайт 字节 字节数"),
    (Role::Registers, "registers",
        "registers regs words registercount wordcount numberofregisters noofregisters registerlength regcount \
         регистров слов количестворегистров колворегистров числорегистров 寄存器个数 寄存器数量"),
    (Role::Width, "width", "width bitwidth bitlength 位数"),
    (Role::Size, "",
        "size length len datalength datasize размер длина quantity qty count количество колво lange anzahl grosse \
         longitud longueur taille 长度 数据长度 数量"),
    (Role::Bit, "bit", "bit bits bitnumber bitno bitposition bitoffset bitindex бит биты номербита 位 位偏移"),
    (Role::Scale, "scale",
        "scale multiplier множитель factor scalefactor scaling scalingfactor mult multiply coefficient coef coeff \
         коэффициент коэф коэфф масштаб масштабныйкоэффициент коэффициентмасштабирования conversionfactor faktor \
         multiplikator skalierung escala multiplicador facteur echelle fattore fator 系数 乘系数 倍率 比例 运算系数 比例系数"),
    (Role::Resolution, "resolution",
        "resolution lsb auflosung resolucion разрешение дискретность ценаделения ценаразряда весразряда 分辨率"),
    (Role::Divisor, "divisor", "divisor divider divideby divisionfactor teiler diviseur делитель 除数"),
    (Role::Exponent, "exponent", "exponent степень"),
    (Role::Decimals, "decimals",
        "decimals decimalplaces nachkommastellen decimales знаковпослезапятой 小数位 小数位数"),
    (Role::Gain, "", "gain ratio magnification times precision accuracy точность кратность 增益 精度 倍数"),
    (Role::Formula, "formula", "formula conversion transform formel umrechnung formule формула 公式"),
    (Role::Offset, "offset", "offset смещение valueoffset bias versatz сдвиг 偏移量 偏移 加系数"),
    (Role::Unit, "unit",
        "unit units едизм единицаизмерения единицыизмерения едизмерения единица единицы ед размерность uom \
         unitofmeasure unitofmeasurement measurementunit engineeringunit engineeringunits engunit engunits einheit \
         unidad unidades unite unita unidade 单位"),
    (Role::Table, "table",
        "table таблица registertype regtype registertyp типрегистра registertable objecttype area область \
         областьпамяти space 寄存器类型"),
    (Role::Function, "function",
        "function functioncode fc func функция кодфункции readfunction readcommand функциячтения functions \
         functioncodes функции funktion funktionscode funcion fonction 功能码"),
    (Role::Access, "access",
        "access rw readwrite writeread permission доступ чтениезапись типдоступа accesstype attribute mode режим \
         zugriff acceso acces 读写 读写属性 读写权限 属性"),
    (Role::Order, "order",
        "wordorder byteorder endianness endian порядокслов порядокбайт порядокбайтов 字节序"),
    (Role::Swap, "swap", "mixedendian swap swapped wordswap swapwords swapregisters"),
    (Role::Inverted, "", "invert inverted inverse reverse reversed negate swapbytes byteswap 是否反转 取反"),
    (Role::Range, "range",
        "range valuerange rangeofvalues validrange values minmax wertebereich werte bereich rango plage диапазон \
         диапазонзначений 范围 取值范围 数据范围 value значение"),
    (Role::Min, "min", "min minimum minvalue lowerlimit мин минимум 最小值 下限 下限值"),
    (Role::Max, "max", "max maximum maxvalue upperlimit макс максимум 最大值 上限 上限值"),
    (Role::Example, "example", "example examples beispiel ejemplo exemple пример 示例 举例"),
    (Role::Device, "device",
        "slave slaveid slaveaddress unitid deviceid deviceaddress 从机地址 从站地址 站号 设备地址"),
    (Role::Ignore, "ignore",
        "code код id no index default defaultvalue initialvalue version step stepsize \
         interval frequency poll 序号 默认值"),
];

/// Words that narrow a heading without changing its role.
pub const QUALIFIERS: &str = "hex hexadecimal dec decimal шестн дес modbus rtu pdu start starting начальный \
                              en us eng english ru zh cn";
